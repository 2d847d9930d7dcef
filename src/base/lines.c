#include "outfeed/base/lines.h"

#include "outfeed/base/file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    FIRST_CAPACITY = 8192 /* small, since a thousand peers may each be reading a file */
};

void lines_start(struct lines *lines, int fd, int64_t offset)
{
    lines->fd = fd;
    lines->start = lines->offset = offset;
    lines->head = lines->tail = 0;
    lines->skipping = false;
}

void lines_release(struct lines *lines)
{
    free(lines->buffer);
    lines->buffer = NULL;
    lines->capacity = lines->head = lines->tail = 0;
}

static void consume(struct lines *lines, size_t count)
{
    lines->start = lines->offset;
    lines->head += count;
    lines->offset += (int64_t)count;
}

/* Reads again from the first byte not yet returned. Gives how many bytes are new, or -errno. */
static ssize_t refill(struct lines *lines)
{
    size_t held = lines->tail - lines->head;
    if (held == lines->capacity) {
        lines->capacity = held > 0 ? 2 * held : FIRST_CAPACITY;
        lines->buffer = memory_resize(lines->buffer, lines->capacity);
    }
    ssize_t count = file_read_at(lines->fd, lines->buffer, lines->capacity, lines->offset);
    lines->head = 0;
    lines->tail = count > 0 ? (size_t)count : 0;
    if (count < 0)
        return count;
    return lines->tail > held ? (ssize_t)(lines->tail - held) : 0;
}

static struct span unread(const struct lines *lines)
{
    return (struct span){lines->buffer != NULL ? lines->buffer + lines->head : "",
                         lines->tail - lines->head};
}

bool lines_cut(struct span *rest, struct span *line)
{
    struct span all = *rest, first = all;
    bool has_lf = span_line(rest, &first);
    const char *cr = first.length > 1 ? memchr(first.data, '\r', first.length - 1) : NULL;
    if (cr != NULL) {
        first.length = (size_t)(cr - first.data);
        *rest = span_after(all, first.length + 1);
    }
    if (has_lf || cr != NULL)
        *line = first;
    return has_lf || cr != NULL;
}

enum line_status lines_next(struct lines *lines, struct span *line)
{
    for (;;) {
        struct span rest = unread(lines);
        *line = rest;
        bool whole = lines_cut(&rest, line);
        const char *nul = memrchr(line->data, '\0', line->length);
        if (nul != NULL) {
            consume(lines, (size_t)(nul - line->data) + 1);
            lines->skipping = false;
            return LINE_DAMAGED;
        }
        if (whole) {
            consume(lines, line->length + 1);
            *line = span_trim(lines_skip_mark(*line));
            bool was_skipping = lines->skipping;
            lines->skipping = false;
            if (!was_skipping && line->length > 0)
                return LINE_WHOLE;
        } else if (line->length == LINE_LIMIT) {
            consume(lines, LINE_LIMIT);
            bool was_skipping = lines->skipping;
            lines->skipping = true;
            if (!was_skipping)
                return LINE_DAMAGED;
        } else {
            ssize_t count = refill(lines);
            if (count < 0) {
                errno = (int)-count;
                return LINE_FAILED;
            }
            if (count == 0) {
                *line = lines->skipping ? span_of("") : span_trim(lines_skip_mark(unread(lines)));
                return LINE_END;
            }
        }
    }
}

bool lines_are_utf16(struct span start)
{
    if (span_starts(start, "\xff\xfe") || span_starts(start, "\xfe\xff"))
        return true;
    if (start.length < 8)
        return false;
    for (size_t i = 1; i < 8; i++) {
        if ((start.data[i] == '\0') == (start.data[i - 1] == '\0'))
            return false;
    }
    return true;
}

struct span lines_skip_mark(struct span start)
{
    return span_starts(start, "\xef\xbb\xbf") ? span_after(start, 3) : start;
}
