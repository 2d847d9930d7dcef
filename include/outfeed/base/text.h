/* Bytes: a borrowed span of them, and a growing buffer. */
#ifndef OUTFEED_BASE_TEXT_H
#define OUTFEED_BASE_TEXT_H

#include "outfeed/base/memory.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>

/* Borrowed bytes, not NUL-terminated. Print with "%.*s" and SPAN_ARGS. */
struct span {
    const char *data;
    size_t length;
};
#define SPAN_ARGS(span) (int)(span).length, (span).data

struct span span_of(const char *string);
bool span_is(struct span span, const char *string);
bool span_is_nocase(struct span span, const char *string);
bool span_starts(struct span span, const char *prefix);

/* The place of a word among those of a list, in any letter case, from 0; or -1. */
int span_place_among(struct span word, const char *list);

/* A copy in lower case. The caller frees it. */
char *span_lower(struct span span);

/* Takes the suffix off, if the span has it and something before it. */
bool span_strip_suffix(struct span *span, const char *suffix);

/* The span without its first `count` bytes, and with no more than its first `count`. */
struct span span_after(struct span span, size_t count);
struct span span_head(struct span span, size_t count);

/* Without blanks, tabs and CRs at either end. */
struct span span_trim(struct span span);

/* Takes the next word, as parted by blanks, tabs and CRs, off `rest`. Empty when none is left. */
struct span span_word(struct span *rest);

/* Takes what comes before `separator` off `rest`, and that too; or else all of it. */
struct span span_cut(struct span *rest, char separator);

/* Takes the next line off `rest`, without its LF. False when no whole line is left. */
bool span_line(struct span *rest, struct span *line);

/* Reads a whole span of digits in base 10 or 16. False if it is anything else, or too large. */
bool span_number(struct span span, int base, int64_t *number);

/* Reads `size` bytes from twice as many hex digits. False if any is no such digit. */
bool hex_decode(const char *digits, unsigned char *bytes, size_t size);

/* A 64-bit checksum. It is written to checkpoint files, so it must never change. */
uint64_t span_hash(struct span span);

/* That of the same bytes in lower case. */
uint64_t span_hash_nocase(struct span span);

/* Starts zeroed. Once anything is added, `data` is NUL-terminated. */
struct text {
    char *data;
    size_t length;
    size_t capacity;
};

void text_add(struct text *text, const char *bytes, size_t length);
void text_add_string(struct text *text, const char *string);
void text_format_list(struct text *text, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));
void text_add_number(struct text *text, uint64_t number);
void text_format(struct text *text, const char *format, ...) PRINTF_LIKE(2);

/* Adds bytes as printable ASCII, with \xNN for all else. */
void text_add_printable(struct text *text, struct span bytes);

struct span text_span(const struct text *text);
void text_clear(struct text *text);
void text_free(struct text *text);

#endif
