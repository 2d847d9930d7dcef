#include "outfeed/inn/history_index.h"

#include "outfeed/base/file.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* FILE.dir starts with "dbz 6 SLOTS SLOT-SIZE". FILE.hash has the first bytes of a key for each
 * slot, and FILE.index the offset of its line. A search tries slots in a row, and then does so in a
 * further table. Numbers are in the machine's byte order. */
enum {
    PREFIX_SIZE = 6,
    SLOTS_IN_A_ROW = 101,
    TABLE_LIMIT = 1000,
    LINE_LIMIT = 512,
    HEAD_LIMIT = 4096,
    NEWEST_SIZE = 1024, /* innd writes a line before it indexes it, so several are tried */
};

struct index {
    const char *path;
    int hashes;
    int64_t slots;
    size_t offset_size;
    bool has_newest;
};

static int open_part(const char *path, const char *suffix)
{
    char *name = memory_format("%s%s", path, suffix);
    int fd = open(name, O_RDONLY | O_CLOEXEC);
    free(name);
    return fd;
}

static ssize_t read_part(const char *path, const char *suffix, void *into, size_t size,
                         int64_t offset)
{
    int fd = open_part(path, suffix);
    ssize_t count = fd >= 0 ? file_read_at(fd, into, size, offset) : -1;
    if (fd >= 0)
        close(fd);
    return count;
}

/* Returns false, and sets `answer`, if it cannot be searched. */
static bool open_index(struct index *index, enum index_answer *answer)
{
    char head[HEAD_LIMIT];
    ssize_t count = read_part(index->path, ".dir", head, sizeof head, 0);
    struct span rest = {head, count > 0 ? (size_t)count : 0}, line;
    int64_t slot_size = 0;
    *answer = INDEX_IN_DOUBT;
    if (!span_line(&rest, &line))
        return false;

    bool is_known = span_is(span_word(&line), "dbz") && span_is(span_word(&line), "6") &&
                    span_number(span_word(&line), 10, &index->slots) && index->slots > 0 &&
                    index->slots <= UINT32_MAX && span_number(span_word(&line), 10, &slot_size) &&
                    (slot_size == PREFIX_SIZE + 4 || slot_size == PREFIX_SIZE + 8);
    if (!is_known)
        *answer = INDEX_FOREIGN;
    index->offset_size = (size_t)(slot_size - PREFIX_SIZE);
    index->hashes = is_known ? open_part(index->path, ".hash") : -1;
    return index->hashes >= 0;
}

static uint64_t number_at(const unsigned char *bytes, size_t size)
{
    uint32_t narrow;
    uint64_t wide;
    return size == sizeof narrow ? *(uint32_t *)memcpy(&narrow, bytes, size)
                                 : *(uint64_t *)memcpy(&wide, bytes, size);
}

/* Returns INDEX_STORED if the key has a slot, whatever its line says. */
static enum index_answer find_slot(const struct index *index, const struct history_key *key,
                                   int64_t *slot)
{
    static const unsigned char vacant[PREFIX_SIZE];
    size_t word = smaller(sizeof(long), index->offset_size);
    uint64_t start = number_at(key->bytes + sizeof key->bytes - word, word) >> 1;
    for (int tries = 0; tries < TABLE_LIMIT * SLOTS_IN_A_ROW; tries++) {
        char prefix[PREFIX_SIZE] = {0};
        *slot = (int64_t)((start + (unsigned)tries % SLOTS_IN_A_ROW) % (uint64_t)index->slots) +
                tries / SLOTS_IN_A_ROW * index->slots;
        if (file_read_at(index->hashes, prefix, sizeof prefix, *slot * PREFIX_SIZE) < 0)
            break;
        if (memcmp(prefix, vacant, sizeof prefix) == 0)
            return INDEX_UNLISTED;
        if (memcmp(prefix, key->bytes, sizeof prefix) == 0)
            return INDEX_STORED;
    }
    return INDEX_IN_DOUBT;
}

static enum index_answer search(const struct index *index, const struct history_key *key,
                                struct history_line *line)
{
    int64_t slot;
    enum index_answer answer = find_slot(index, key, &slot);
    if (answer != INDEX_STORED)
        return answer;

    unsigned char offset[sizeof(uint64_t)];
    char bytes[LINE_LIMIT];
    size_t size = index->offset_size;
    if (read_part(index->path, ".index", offset, size, slot * (int64_t)size) != (ssize_t)size)
        return INDEX_IN_DOUBT;
    line->offset = (int64_t)(number_at(offset, size) & INT64_MAX / 2);
    ssize_t count = read_part(index->path, "", bytes, sizeof bytes, line->offset);
    struct span rest = {bytes, count > 0 ? (size_t)count : 0}, text;
    enum history_line_kind kind =
        span_line(&rest, &text) ? history_parse_line(text, line) : HISTORY_LINE_DAMAGED;
    if (kind == HISTORY_LINE_DAMAGED || memcmp(&line->key, key, sizeof *key) != 0)
        return INDEX_IN_DOUBT;
    return kind == HISTORY_LINE_STORED ? INDEX_STORED : INDEX_REMOVED;
}

static bool try_newest(void *owner, enum history_line_kind kind, const struct history_line *line)
{
    struct index *index = owner;
    struct history_line found = {0};
    enum index_answer answer =
        kind != HISTORY_LINE_DAMAGED ? search(index, &line->key, &found) : INDEX_IN_DOUBT;
    index->has_newest = answer == INDEX_STORED || answer == INDEX_REMOVED;
    return !index->has_newest;
}

enum index_answer history_index_find(const char *path, const struct history_key *key,
                                     struct history_line *line)
{
    struct index index = {.path = path};
    enum index_answer answer;
    if (!open_index(&index, &answer))
        return answer;
    answer = search(&index, key, line);
    if (answer == INDEX_UNLISTED)
        history_walk_back(path, NEWEST_SIZE, try_newest, &index);
    close(index.hashes);
    return answer == INDEX_UNLISTED && !index.has_newest ? INDEX_IN_DOUBT : answer;
}
