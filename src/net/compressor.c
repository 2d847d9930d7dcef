#include "outfeed/net/compressor.h"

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

struct compressor {
    z_stream deflater, inflater;
    int level;
    struct text fed;
    size_t used; /* of what was fed */
    unsigned char chunk[16384];
};

struct compressor *compressor_new(enum compression kind)
{
    struct compressor *compressor = memory_zeroed(sizeof *compressor);
    compressor->level = Z_BEST_SPEED;
    int window = kind == COMPRESSION_DIABLO ? MAX_WBITS : -MAX_WBITS;
    if (deflateInit2(&compressor->deflater, compressor->level, Z_DEFLATED, window, MEMORY_LEVEL,
                     Z_DEFAULT_STRATEGY) != Z_OK ||
        inflateInit2(&compressor->inflater, window) != Z_OK)
        log_fatal("ME cannot set up zlib");
    return compressor;
}

void compressor_free(struct compressor *compressor)
{
    if (compressor == NULL)
        return;
    deflateEnd(&compressor->deflater);
    inflateEnd(&compressor->inflater);
    text_free(&compressor->fed);
    free(compressor);
}

static void run_deflate(struct compressor *compressor, struct span bytes, int flush,
                        struct text *out)
{
    z_stream *stream = &compressor->deflater;
    stream->next_in = (const unsigned char *)bytes.data;
    stream->avail_in = (unsigned)bytes.length;
    do {
        stream->next_out = compressor->chunk;
        stream->avail_out = sizeof compressor->chunk;
        deflate(stream, flush);
        text_add(out, (const char *)compressor->chunk,
                 sizeof compressor->chunk - stream->avail_out);
    } while (stream->avail_out == 0 || stream->avail_in > 0);
}

static void set_level(struct compressor *compressor, int level, struct text *out)
{
    z_stream *stream = &compressor->deflater;
    if (level == compressor->level)
        return;
    run_deflate(compressor, span_of(""), Z_BLOCK, out);
    stream->next_out = compressor->chunk;
    stream->avail_out = sizeof compressor->chunk;
    if (deflateParams(stream, level, Z_DEFAULT_STRATEGY) == Z_OK)
        compressor->level = level;
    text_add(out, (const char *)compressor->chunk, sizeof compressor->chunk - stream->avail_out);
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

void compressor_add(struct compressor *compressor, struct span bytes, struct text *out)
{
    /* A change of level has a cost, so a command between two articles goes as they do. */
    if (bytes.length >= 2 * (size_t)SAMPLE_SIZE)
        set_level(compressor, looks_random(bytes) ? Z_NO_COMPRESSION : Z_BEST_SPEED, out);
    run_deflate(compressor, bytes, Z_NO_FLUSH, out);
}

void compressor_flush(struct compressor *compressor, struct text *out)
{
    set_level(compressor, Z_BEST_SPEED, out);
    run_deflate(compressor, span_of(""), Z_SYNC_FLUSH, out);
}

void compressor_feed(struct compressor *compressor, struct span bytes)
{
    if (compressor->used == compressor->fed.length) {
        text_clear(&compressor->fed);
        compressor->used = 0;
    }
    text_add(&compressor->fed, bytes.data, bytes.length);
}

ssize_t compressor_expand(struct compressor *compressor, char *buffer, size_t size)
{
    z_stream *stream = &compressor->inflater;
    struct span input = span_after(text_span(&compressor->fed), compressor->used);
    stream->next_in = (const unsigned char *)input.data;
    stream->avail_in = (unsigned)input.length;
    stream->next_out = (unsigned char *)buffer;
    stream->avail_out = (unsigned)size;
    int status = inflate(stream, Z_SYNC_FLUSH);
    compressor->used += input.length - stream->avail_in;

    size_t count = size - stream->avail_out;
    bool sound = status == Z_OK || status == Z_BUF_ERROR ||
                 (status == Z_STREAM_END && stream->avail_in == 0);
    return sound || count > 0 ? (ssize_t)count : -1;
}
