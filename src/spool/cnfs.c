#include "outfeed/spool/cnfs.h"

#include "outfeed/base/file.h"
#include "outfeed/base/system.h"
#include "outfeed/inn/history.h"
#include "outfeed/spool/article.h"
#include "outfeed/spool/cycbuff.h"

#include <arpa/inet.h>
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/* For how long the loop goes by a piece of a bitmap that it has read. */
#define BITMAP_TIME (2 * MILLISECOND)

enum {
    FIRST_READ = 4096,
    BULK_READ = 128 * 1024,

    WORD_BITS = sizeof(long) * CHAR_BIT,
    WORDS_A_PIECE = 32,
};

/* Before each article. It is in the alignment of the machine. */
struct article_head {
    long size;      /* through htonl() */
    time_t arrived; /* likewise */
    unsigned char class;
};

struct place {
    char name[CYCBUFF_NAME_SIZE + 1];
    int64_t block, cycle;
};

struct bitmap_piece {
    const struct cycbuff *buffer;
    int64_t first_block, read_at;
    unsigned long words[WORDS_A_PIECE];
};

/* Returns the count, or a negative number. */
typedef ssize_t read_call(int fd, void *buffer, size_t size, int64_t offset);

static ssize_t read_waiting(int fd, void *buffer, size_t size, int64_t offset)
{
    return file_read_at(fd, buffer, size, offset);
}

static struct place place_of(const struct storage_token *token)
{
    struct place place = {.block = token_number(token, 8, 4), .cycle = token_number(token, 12, 4)};
    memcpy(place.name, token->place, CYCBUFF_NAME_SIZE);
    return place;
}

/* A buffer that ends early has been cut, or its device has gone. */
static int read_exactly(read_call *read, const struct cycbuff *buffer, void *into, size_t size,
                        int64_t offset)
{
    ssize_t count = read(size >= BULK_READ ? buffer->bulk_fd : buffer->fd, into, size, offset);
    return count < 0 ? (int)count : (size_t)count < size ? -ENXIO : 0;
}

static int read_bitmap(read_call *read, const struct cycbuff *buffer, int64_t block,
                       struct bitmap_piece *piece)
{
    piece->first_block = block - block % ((int64_t)WORDS_A_PIECE * WORD_BITS);
    int result = read_exactly(read, buffer, piece->words, sizeof piece->words,
                              CYCBUFF_BITMAP + piece->first_block / CHAR_BIT);
    piece->buffer = result == 0 ? buffer : NULL;
    return result;
}

/* A cancel clears the bit, and leaves the article. */
static bool shows_article(const struct bitmap_piece *piece, const struct cycbuff *buffer,
                          int64_t block)
{
    uint64_t bit = (uint64_t)(block - piece->first_block);
    return piece->buffer == buffer && bit / WORD_BITS < WORDS_A_PIECE &&
           (piece->words[bit / WORD_BITS] >> (WORD_BITS - 1 - bit % WORD_BITS) & 1) != 0;
}

/* Returns 0, or -errno: -EILSEQ where no article of that id begins, and -EFBIG past the limit. A
 * buffer that has wrapped has other bytes there, and four of them are then taken for a size. */
static int read_article(read_call *read, const struct cycbuff *buffer, int64_t offset,
                        struct span id, size_t limit, struct span *bytes)
{
    struct article_head head;
    char first[FIRST_READ];
    size_t room = (size_t)(buffer->size - offset), held = smaller(sizeof first, room);
    int result = held > sizeof head ? read_exactly(read, buffer, first, held, offset) : -EILSEQ;
    if (result < 0)
        return result;
    memcpy(&head, first, sizeof head);
    size_t size = ntohl((uint32_t)head.size);
    if (size > room - sizeof head)
        return -EILSEQ;
    held = smaller(size, held - sizeof head);
    if (size > limit)
        return article_has_id((struct span){first + sizeof head, held}, id) ? -EFBIG : -EILSEQ;

    char *content = memcpy(memory_resize(NULL, size), first + sizeof head, held);
    if (held < size)
        result = read_exactly(read, buffer, content + held, size - held,
                              offset + (int64_t)(sizeof head + held));
    struct span found = {content, size};
    if (result == 0 && !(article_is_closed(found) && article_has_id(found, id)))
        result = -EILSEQ;
    if (result == 0)
        *bytes = found;
    else
        free(content);
    return result;
}

bool cnfs_fetch_at_once(const struct storage_token *token, struct span id, struct span *bytes)
{
    static struct bitmap_piece piece;
    struct place place = place_of(token);
    const struct cycbuff *buffer = cycbuff_find(place.name);
    if (buffer == NULL || id.length == 0 || place.block * buffer->block_size >= buffer->size)
        return false;
    int64_t now = clock_now();
    if (now > piece.read_at + BITMAP_TIME || !shows_article(&piece, buffer, place.block)) {
        read_bitmap(system_read_cached, buffer, place.block, &piece);
        piece.read_at = now;
    }
    return shows_article(&piece, buffer, place.block) &&
           read_article(system_read_cached, buffer, place.block * buffer->block_size, id,
                        AT_ONCE_LIMIT, bytes) == 0;
}

/* The head lags behind the articles, so a later cycle than its own is no fault. */
static bool is_lapped(struct cycbuff_state state, struct place place, int64_t offset)
{
    return place.cycle < state.cycle - 1 || (place.cycle == state.cycle - 1 && offset < state.free);
}

static enum spool_result fail_as_overwritten(const struct cycbuff *buffer, struct fetch *fetch)
{
    fetch_fail(fetch, SPOOL_GONE, "the cyclic buffer %s has overwritten it", buffer->name);
    return fetch_with(FINDING_REMOVAL, fetch, SPOOL_GONE);
}

/* For an article that is not where its token says. Where the head knows of that place, or the bytes
 * are still there, it was removed. Otherwise this file may be an old copy of the buffer. */
static enum spool_result explain_absence(const struct cycbuff *buffer, struct place place,
                                         struct cycbuff_state state, struct fetch *fetch)
{
    struct span bytes = {0};
    int64_t offset = place.block * buffer->block_size;
    bool was_removed =
        place.cycle < state.cycle || (place.cycle == state.cycle && offset < state.free) ||
        (offset < buffer->size &&
         read_article(read_waiting, buffer, offset, fetch->id, ARTICLE_LIMIT, &bytes) == 0);
    free((void *)bytes.data);
    if (!was_removed)
        return fetch_fail(fetch, SPOOL_GONE, "%s does not have it", buffer->path);
    fetch_fail(fetch, SPOOL_GONE, "it was cancelled, or the cyclic buffer %s has overwritten it",
               buffer->name);
    return fetch_with(FINDING_REMOVAL, fetch, SPOOL_GONE);
}

/* An article of the last cycle may have been overwritten since innd last wrote the head. One that
 * is younger than the head is therefore held against history. */
static enum spool_result confirm_owner(const struct cycbuff *buffer,
                                       const struct storage_token *token,
                                       struct cycbuff_state state, struct fetch *fetch)
{
    struct place place = place_of(token);
    struct article_head head;
    if (place.cycle >= state.cycle || (read_exactly(read_waiting, buffer, &head, sizeof head,
                                                    place.block * buffer->block_size) == 0 &&
                                       ntohl((uint32_t)head.arrived) < state.updated))
        return SPOOL_FOUND;

    struct storage_token own;
    if (history_find_token(article_header(fetch->bytes, "Message-ID"), &own) != HISTORY_STORED)
        return fetch_fail(fetch, SPOOL_NOT_NOW, "the cyclic buffer %s may just have overwritten it",
                          buffer->name);
    return memcmp(&own, token, sizeof own) == 0 ? SPOOL_FOUND : fail_as_overwritten(buffer, fetch);
}

static enum spool_result fetch_from(const struct cycbuff *buffer, const struct storage_token *token,
                                    struct fetch *fetch)
{
    struct place place = place_of(token);
    struct bitmap_piece piece = {0};
    struct cycbuff_state state;
    int64_t offset = place.block * buffer->block_size;
    fetch_note_file(fetch, buffer->path);
    int error = offset < buffer->size ? read_bitmap(read_waiting, buffer, place.block, &piece) : 0;
    if (error == 0)
        error = shows_article(&piece, buffer, place.block)
                    ? read_article(read_waiting, buffer, offset, fetch->id, ARTICLE_LIMIT,
                                   &fetch->bytes)
                    : -EILSEQ;
    if (error == 0 && fetch->id.length > 0)
        return SPOOL_FOUND;
    if (error == -EFBIG)
        return fetch_fail(fetch, SPOOL_TOO_LARGE, "it is larger than 128 MB");
    if (error == -ENXIO)
        return fetch_fail(fetch, SPOOL_NOT_NOW, "%s is shorter than its head says", buffer->path);
    if (error != 0 && error != -EILSEQ)
        return fetch_fail_to_read(fetch, buffer->path, error);

    /* With no id, only the cycle tells whose bytes these are. */
    if (!cycbuff_read_state(buffer, &state, fetch))
        return SPOOL_NOT_NOW;
    if (is_lapped(state, place, offset))
        return fail_as_overwritten(buffer, fetch);
    return error == 0 ? confirm_owner(buffer, token, state, fetch)
                      : explain_absence(buffer, place, state, fetch);
}

enum spool_result cnfs_fetch(const struct storage_token *token, struct fetch *fetch)
{
    struct place place = place_of(token);
    const struct cycbuff *buffer = cycbuff_find(place.name);
    enum spool_result result = buffer != NULL ? fetch_from(buffer, token, fetch) : SPOOL_NOT_NOW;
    if (result != SPOOL_NOT_NOW)
        return result;

    /* It was not open, or innd has set the file up anew. */
    struct fetch unheard = {0};
    enum spool_result unopened;
    const struct cycbuff *opened =
        cycbuff_open(place.name, buffer != NULL ? &unheard : fetch, &unopened);
    fetch_free(&unheard);
    if (opened != NULL)
        return fetch_from(opened, token, fetch);
    return buffer != NULL ? result : unopened;
}
