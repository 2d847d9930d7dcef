/* Reads a file line by line in flat memory, whatever it holds.
 *
 * A line ends at LF, CRLF or CR. Lines come without that, surrounding blanks or a byte-order mark,
 * and blank ones are passed over. Since a power cut can leave a run of NULs where bytes were never
 * written, a line that holds NULs is reported as damage and what follows the last of them is a line
 * of its own. */
#ifndef OUTFEED_BASE_LINES_H
#define OUTFEED_BASE_LINES_H

#include "outfeed/base/text.h"

enum {
    LINE_LIMIT = 64 * 1024 /* a line must be shorter than this */
};

enum line_status {
    LINE_WHOLE,
    LINE_DAMAGED, /* NULs or an overlong line were passed over */
    LINE_END,     /* no whole line is left for now; the span holds any unfinished one */
    LINE_FAILED,  /* see errno; a later call tries again */
};

struct lines {
    int fd;         /* borrowed */
    int64_t start;  /* the offset of the line last returned */
    int64_t offset; /* the offset of the first byte not yet returned */

    char *buffer;
    size_t capacity, head, tail;
    bool skipping;
};

/* Starts, or starts again, at `offset`. The struct must be zeroed or in use. */
void lines_start(struct lines *lines, int fd, int64_t offset);

/* The span is valid until the next call. After LINE_END, a growing file can be read on. */
enum line_status lines_next(struct lines *lines, struct span *line);

/* How many bytes past `offset` it has read. After LINE_END, those of the unfinished line. */
static inline size_t lines_held(const struct lines *lines)
{
    return lines->tail - lines->head;
}

/* Frees the buffer. The reader stays usable, and keeps its place. */
void lines_release(struct lines *lines);

/* Whether a file that starts with these bytes is in UTF-16, with or without a byte-order mark. */
bool lines_are_utf16(struct span start);

/* Without a leading UTF-8 byte-order mark. */
struct span lines_skip_mark(struct span start);

/* As span_line(), but a CR that no LF follows ends a line too. */
bool lines_cut(struct span *rest, struct span *line);

#endif
