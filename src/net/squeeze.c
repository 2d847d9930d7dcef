#include "outfeed/net/squeeze.h"

#include "outfeed/base/log.h"

#include <stdlib.h>

#define ZLIB_CONST
#include <zlib.h>

enum {
    SAMPLE_SIZE = 512,
    /* Of the pairs of bytes in a sample, this many are equal: about 510 in random bytes or yEnc,
     * 2,000 in base64, and 6,000 or more in text. */
    RANDOM_PAIRS = 800,
    MEMORY_LEVEL = 8,
};

struct squeeze {
    z_stream deflater, inflater;
    int level;
    struct text fed;
    size_t used; /* of what was fed */
    unsigned char chunk[16384];
};

struct squeeze *squeeze_new(enum compression kind)
{
    struct squeeze *squeeze = memory_zeroed(sizeof *squeeze);
    squeeze->level = Z_BEST_SPEED;
    int window = kind == COMPRESSION_DIABLO ? MAX_WBITS : -MAX_WBITS;
    if (deflateInit2(&squeeze->deflater, squeeze->level, Z_DEFLATED, window, MEMORY_LEVEL,
                     Z_DEFAULT_STRATEGY) != Z_OK ||
        inflateInit2(&squeeze->inflater, window) != Z_OK)
        log_fatal("ME cannot set up zlib");
    return squeeze;
}

void squeeze_free(struct squeeze *squeeze)
{
    if (squeeze == NULL)
        return;
    deflateEnd(&squeeze->deflater);
    inflateEnd(&squeeze->inflater);
    text_free(&squeeze->fed);
    free(squeeze);
}

static void run_deflate(struct squeeze *squeeze, struct span bytes, int flush, struct text *out)
{
    z_stream *stream = &squeeze->deflater;
    stream->next_in = (const unsigned char *)bytes.data;
    stream->avail_in = (unsigned)bytes.length;
    do {
        stream->next_out = squeeze->chunk;
        stream->avail_out = sizeof squeeze->chunk;
        deflate(stream, flush);
        text_add(out, (const char *)squeeze->chunk, sizeof squeeze->chunk - stream->avail_out);
    } while (stream->avail_out == 0 || stream->avail_in > 0);
}

static void set_level(struct squeeze *squeeze, int level, struct text *out)
{
    z_stream *stream = &squeeze->deflater;
    if (level == squeeze->level)
        return;
    run_deflate(squeeze, span_of(""), Z_BLOCK, out);
    stream->next_out = squeeze->chunk;
    stream->avail_out = sizeof squeeze->chunk;
    if (deflateParams(stream, level, Z_DEFAULT_STRATEGY) == Z_OK)
        squeeze->level = level;
    text_add(out, (const char *)squeeze->chunk, sizeof squeeze->chunk - stream->avail_out);
}

/* The sample is from the second half, past an article's headers. */
static bool looks_random(struct span bytes)
{
    const unsigned char *sample = (const unsigned char *)bytes.data + bytes.length / 2;
    unsigned short seen[256] = {0};
    unsigned pairs = 0;
    for (size_t i = 0; i < SAMPLE_SIZE; i++)
        pairs += seen[sample[i]]++;
    return pairs < RANDOM_PAIRS;
}

void squeeze_add(struct squeeze *squeeze, struct span bytes, struct text *out)
{
    /* A change of level has a cost, so a command between two articles goes as they do. */
    if (bytes.length >= 2 * (size_t)SAMPLE_SIZE)
        set_level(squeeze, looks_random(bytes) ? Z_NO_COMPRESSION : Z_BEST_SPEED, out);
    run_deflate(squeeze, bytes, Z_NO_FLUSH, out);
}

void squeeze_flush(struct squeeze *squeeze, struct text *out)
{
    set_level(squeeze, Z_BEST_SPEED, out);
    run_deflate(squeeze, span_of(""), Z_SYNC_FLUSH, out);
}

void squeeze_feed(struct squeeze *squeeze, struct span bytes)
{
    if (squeeze->used == squeeze->fed.length) {
        text_clear(&squeeze->fed);
        squeeze->used = 0;
    }
    text_add(&squeeze->fed, bytes.data, bytes.length);
}

ssize_t squeeze_expand(struct squeeze *squeeze, char *buffer, size_t size)
{
    z_stream *stream = &squeeze->inflater;
    struct span input = span_after(text_span(&squeeze->fed), squeeze->used);
    stream->next_in = (const unsigned char *)input.data;
    stream->avail_in = (unsigned)input.length;
    stream->next_out = (unsigned char *)buffer;
    stream->avail_out = (unsigned)size;
    int status = inflate(stream, Z_SYNC_FLUSH);
    squeeze->used += input.length - stream->avail_in;

    size_t count = size - stream->avail_out;
    bool sound = status == Z_OK || status == Z_BUF_ERROR ||
                 (status == Z_STREAM_END && stream->avail_in == 0);
    return sound || count > 0 ? (ssize_t)count : -1;
}
