#include "outfeed/spool/by_time.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"
#include "outfeed/spool/article.h"
#include "outfeed/spool/article_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/* A CAF file is this, a bitmap of free blocks, a slot for each article number, and the articles. It
 * is in the byte order and alignment of the machine. */
struct caf_head {
    char magic[4];
    unsigned long lowest, slots, highest;
    size_t free;
    off_t data_start;
    unsigned block_size;
    size_t bitmap_size, bitmap_index_size;
    time_t cleaned;
    int spare[3];
};

struct caf_slot {
    off_t offset;
    size_t size; /* 0 once it is removed */
    time_t written;
};

enum spool_result timehash_fetch(const struct storage_token *token, struct fetch *fetch)
{
    const unsigned char *time = token->place;
    char *path =
        memory_format("%s/time-%02x/%02x/%02x/%04x-%02x%02x", inn()->patharticles, token->class,
                      time[1], time[2], (unsigned)token_number(token, 4, 2), time[0], time[3]);
    fetch_note_file(fetch, path);
    int error = article_file_read(path, 0, &fetch->bytes);
    enum spool_result result = error < 0 ? fetch_fail_on(fetch, path, error) : SPOOL_FOUND;
    free(path);
    return result;
}

static enum spool_result read_part(int fd, const char *path, void *part, size_t size,
                                   int64_t offset, struct fetch *fetch)
{
    ssize_t count = offset >= 0 ? file_read_at(fd, part, size, offset) : 0;
    if (count < 0)
        return fetch_fail_on(fetch, path, (int)count);
    return (size_t)count < size ? fetch_fail(fetch, SPOOL_GONE, "%s is cut short", path)
                                : SPOOL_FOUND;
}

static enum spool_result read_caf(int fd, const char *path, unsigned long number,
                                  struct fetch *fetch)
{
    struct caf_head head = {0};
    struct caf_slot slot = {0};
    enum spool_result result = read_part(fd, path, &head, sizeof head, 0, fetch);
    if (result == SPOOL_FOUND && memcmp(head.magic, "CRMT", sizeof head.magic) != 0)
        return fetch_fail(fetch, SPOOL_GONE, "%s is damaged: it is no CAF file", path);
    if (result == SPOOL_FOUND && number >= head.lowest && number <= head.highest)
        result = read_part(
            fd, path, &slot, sizeof slot,
            (int64_t)(sizeof head + head.bitmap_size + (number - head.lowest) * sizeof slot),
            fetch);
    if (result != SPOOL_FOUND)
        return result;
    if (slot.size == 0)
        return fetch_fail(fetch, SPOOL_GONE, "it has been removed from %s", path);
    if (slot.size > ARTICLE_LIMIT)
        return fetch_fail(fetch, SPOOL_TOO_LARGE, "it is larger than 128 MB");

    char *bytes = memory_resize(NULL, slot.size);
    fetch->bytes = (struct span){bytes, slot.size};
    return read_part(fd, path, bytes, slot.size, slot.offset, fetch);
}

enum spool_result timecaf_fetch(const struct storage_token *token, struct fetch *fetch)
{
    const unsigned char *time = token->place;
    char *path = memory_format("%s/timecaf-%02x/%02x/%02x%02x.CF", inn()->patharticles,
                               token->class, time[2], time[1], time[3]);
    fetch_note_file(fetch, path);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    enum spool_result result =
        fd < 0 ? fetch_fail_on(fetch, path, -errno)
               : read_caf(fd, path, token_number(token, 6, 2) << 16 | token_number(token, 4, 2),
                          fetch);
    if (fd >= 0)
        close(fd);
    free(path);
    return result;
}
