#include "outfeed/inn/history_file.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    CHUNK_SIZE = 256 * 1024
};

/* As in mail, the part before the '@' minds its letter case, unless it is "postmaster". */
struct history_key history_key_of(struct span id)
{
    const char *at = memchr(id.data, '@', id.length);
    size_t start = at != NULL ? (size_t)(at - id.data) : id.length;
    if (at != NULL && span_is_nocase(span_head(id, start), "<postmaster"))
        start = 0;

    char *folded = memory_substring(id.data, id.length);
    for (size_t i = start; i < id.length; i++)
        folded[i] = (char)tolower((unsigned char)folded[i]);
    struct history_key key;
    md5_digest((struct span){folded, id.length}, key.bytes);
    free(folded);
    return key;
}

bool history_key_is_of(const struct history_key *key, struct span id)
{
    return memcmp(key->bytes, history_key_of(id).bytes, sizeof key->bytes) == 0;
}

/* [KEY] TAB ARRIVED~EXPIRES~POSTED TAB TOKEN */
enum history_line_kind history_parse_line(struct span text, struct history_line *line)
{
    struct span key = span_cut(&text, '\t'), all = text, times = span_cut(&text, '\t'),
                rest = times;
    int64_t seconds;
    if (key.length != 2 * sizeof line->key + 2 || key.data[0] != '[' ||
        !hex_decode(key.data + 1, line->key.bytes, sizeof line->key) ||
        !span_number(span_trim(span_cut(&rest, '~')), 10, &seconds) || seconds > NEVER / SECOND)
        return HISTORY_LINE_DAMAGED;

    line->arrived = seconds * SECOND;
    if (span_trim(text).length > 0)
        return token_decode(span_trim(text), &line->token) ? HISTORY_LINE_STORED
                                                           : HISTORY_LINE_DAMAGED;
    return all.data[all.length - 1] == ' ' ? HISTORY_LINE_PRUNED : HISTORY_LINE_REMEMBERED;
}

/* A last line with no end is still being written. */
int history_walk(const char *path, history_visitor *visit, void *owner)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;

    char *chunk = memory_resize(NULL, CHUNK_SIZE);
    ssize_t count = CHUNK_SIZE;
    bool goes_on = true;
    for (int64_t offset = 0; goes_on && count == CHUNK_SIZE;) {
        count = file_read_at(fd, chunk, CHUNK_SIZE, offset);
        struct span rest = {chunk, count > 0 ? (size_t)count : 0}, text;
        while (goes_on && span_line(&rest, &text)) {
            struct history_line line = {.offset = offset + (text.data - chunk)};
            goes_on = visit(owner, history_parse_line(text, &line), &line);
        }
        offset += rest.length < CHUNK_SIZE ? CHUNK_SIZE - (int64_t)rest.length : CHUNK_SIZE;
    }
    free(chunk);
    close(fd);
    return count < 0 ? (int)count : 0;
}

int history_walk_back(const char *path, size_t size, history_visitor *visit, void *owner)
{
    struct stat status = {0};
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    char *chunk = memory_resize(NULL, size);
    int64_t start = fstat(fd, &status) == 0 ? max64(0, status.st_size - (int64_t)size) : 0;
    ssize_t count = file_read_at(fd, chunk, size, start);
    close(fd);

    for (const char *end = count > 0 ? memrchr(chunk, '\n', (size_t)count) : NULL; end != NULL;) {
        const char *before = memrchr(chunk, '\n', (size_t)(end - chunk)),
                   *first = before != NULL ? before + 1 : chunk;
        struct history_line line = {.offset = start + (first - chunk)};
        if ((before == NULL && start > 0) ||
            !visit(owner, history_parse_line((struct span){first, (size_t)(end - first)}, &line),
                   &line))
            break;
        end = before;
    }
    free(chunk);
    return count < 0 ? (int)count : 0;
}
