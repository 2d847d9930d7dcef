#include "outfeed/connection/posted.h"

#include "outfeed/base/file.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define FILE_NAME "outfeed.posted"

enum {
    LINES = 8192,
    HASH_SIZE = 16,
    LINE_SIZE = HASH_SIZE + 3,
};

/* Returns its offset. */
static int64_t format_line(const char *peer, struct span id, enum posted state,
                           char line[LINE_SIZE + 1])
{
    uint64_t hash = span_hash_nocase(span_of(peer)) ^ span_hash(id);
    snprintf(line, LINE_SIZE + 1, "%016" PRIx64 " %c\n", hash, (char)state);
    return (int64_t)(hash % LINES) * LINE_SIZE;
}

void posted_note(int directory, const char *peer, struct span id, enum posted state)
{
    char line[LINE_SIZE + 1];
    int64_t offset = format_line(peer, id, state, line);
    int fd = openat(directory, FILE_NAME, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0664);
    if (fd < 0)
        return;
    file_write_at(fd, (struct span){line, LINE_SIZE}, offset);
    close(fd);
}

enum posted posted_find(int directory, const char *peer, struct span id)
{
    char wanted[LINE_SIZE + 1], line[LINE_SIZE];
    int64_t offset = format_line(peer, id, POSTED_NOT, wanted);
    int fd = openat(directory, FILE_NAME, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return POSTED_NOT;
    bool is_there = file_read_at(fd, line, LINE_SIZE, offset) == LINE_SIZE &&
                    memcmp(line, wanted, HASH_SIZE) == 0;
    close(fd);
    return !is_there                                ? POSTED_NOT
           : line[HASH_SIZE + 1] == POSTED_SENT     ? POSTED_SENT
           : line[HASH_SIZE + 1] == POSTED_ACCEPTED ? POSTED_ACCEPTED
                                                    : POSTED_NOT;
}
