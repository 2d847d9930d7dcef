#include "outfeed/base/text.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static bool is_blank(char c)
{
    return c == ' ' || c == '\t' || c == '\r';
}

struct span span_of(const char *string)
{
    return (struct span){string, strlen(string)};
}

bool span_is(struct span span, const char *string)
{
    return span.length == strlen(string) && span_starts(span, string);
}

bool span_is_nocase(struct span span, const char *string)
{
    return span.length == strlen(string) &&
           (span.length == 0 || strncasecmp(span.data, string, span.length) == 0);
}

int span_place_among(struct span word, const char *list)
{
    struct span rest = span_of(list), name;
    for (int place = 0; (name = span_word(&rest)).length > 0; place++) {
        if (name.length == word.length && strncasecmp(name.data, word.data, word.length) == 0)
            return place;
    }
    return -1;
}

bool span_starts(struct span span, const char *prefix)
{
    size_t length = strlen(prefix);
    return length == 0 || (span.length >= length && memcmp(span.data, prefix, length) == 0);
}

bool span_strip_suffix(struct span *span, const char *suffix)
{
    size_t length = strlen(suffix);
    if (span->length <= length || !span_is(span_after(*span, span->length - length), suffix))
        return false;
    span->length -= length;
    return true;
}

struct span span_after(struct span span, size_t count)
{
    return count == 0 ? span : (struct span){span.data + count, span.length - count};
}

struct span span_head(struct span span, size_t count)
{
    return (struct span){span.data, span.length < count ? span.length : count};
}

static struct span skip_blanks(struct span span)
{
    size_t count = 0;
    while (count < span.length && is_blank(span.data[count]))
        count++;
    return span_after(span, count);
}

struct span span_trim(struct span span)
{
    span = skip_blanks(span);
    while (span.length > 0 && is_blank(span.data[span.length - 1]))
        span.length--;
    return span;
}

struct span span_word(struct span *rest)
{
    struct span from = skip_blanks(*rest);
    size_t length = 0;
    while (length < from.length && !is_blank(from.data[length]))
        length++;
    *rest = span_after(from, length);
    return (struct span){from.data, length};
}

struct span span_cut(struct span *rest, char separator)
{
    const char *end = rest->length > 0 ? memchr(rest->data, separator, rest->length) : NULL;
    struct span field = {rest->data, end != NULL ? (size_t)(end - rest->data) : rest->length};
    *rest = span_after(*rest, field.length + (end != NULL));
    return field;
}

bool span_line(struct span *rest, struct span *line)
{
    const char *end = rest->length > 0 ? memchr(rest->data, '\n', rest->length) : NULL;
    if (end == NULL)
        return false;
    *line = (struct span){rest->data, (size_t)(end - rest->data)};
    *rest = span_after(*rest, line->length + 1);
    return true;
}

bool span_number(struct span span, int base, int64_t *number)
{
    int64_t value = 0;
    for (size_t i = 0; i < span.length; i++) {
        char c = span.data[i];
        int digit = base;
        if (c >= '0' && c <= '9')
            digit = c - '0';
        else if ((c | 0x20) >= 'a' && (c | 0x20) <= 'f')
            digit = (c | 0x20) - 'a' + 10;
        if (digit >= base || __builtin_mul_overflow(value, base, &value) ||
            __builtin_add_overflow(value, digit, &value))
            return false;
    }
    if (span.length > 0)
        *number = value;
    return span.length > 0;
}

/* For each byte, one more than its value as a hex digit, or zero. */
static const unsigned char hex_digits[256] = {
    ['0'] = 1, 2,  3,  4,  5,  6,          7,  8,  9,  10, ['A'] = 11,
    12,        13, 14, 15, 16, ['a'] = 11, 12, 13, 14, 15, 16,
};

bool hex_decode(const char *digits, unsigned char *bytes, size_t size)
{
    int invalid = 0;
    for (size_t i = 0; i < size; i++) {
        int high = hex_digits[(unsigned char)digits[2 * i]] - 1,
            low = hex_digits[(unsigned char)digits[2 * i + 1]] - 1;
        invalid |= high | low;
        bytes[i] = (unsigned char)(16 * high + low);
    }
    return invalid >= 0;
}

/* FNV-1a. */
uint64_t span_hash(struct span span)
{
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (size_t i = 0; i < span.length; i++)
        hash = (hash ^ (unsigned char)span.data[i]) * UINT64_C(0x100000001b3);
    return hash;
}

char *span_lower(struct span span)
{
    char *lower = memory_substring(span.data, span.length);
    for (size_t i = 0; i < span.length; i++)
        lower[i] = (char)tolower((unsigned char)lower[i]);
    return lower;
}

uint64_t span_hash_nocase(struct span span)
{
    char *lower = span_lower(span);
    uint64_t hash = span_hash((struct span){lower, span.length});
    free(lower);
    return hash;
}

/* Lengthens the text and returns the place of the new bytes. */
static char *extend(struct text *text, size_t length)
{
    if (text->length + length >= text->capacity) {
        text->capacity = 2 * text->length + length + 64;
        text->data = memory_resize(text->data, text->capacity);
    }
    char *place = text->data + text->length;
    text->length += length;
    text->data[text->length] = '\0';
    return place;
}

void text_add(struct text *text, const char *bytes, size_t length)
{
    char *place = extend(text, length);
    if (length > 0)
        memcpy(place, bytes, length);
}

void text_add_string(struct text *text, const char *string)
{
    text_add(text, string, strlen(string));
}

void text_add_number(struct text *text, uint64_t number)
{
    char digits[20];
    size_t start = sizeof digits;
    do {
        digits[--start] = (char)('0' + number % 10);
        number /= 10;
    } while (number > 0);
    text_add(text, digits + start, sizeof digits - start);
}

void text_format_list(struct text *text, const char *format, va_list arguments)
{
    va_list again;
    va_copy(again, arguments);
    char start[256];
    int length = vsnprintf(start, sizeof start, format, arguments);
    if (length >= 0 && (size_t)length < sizeof start)
        text_add(text, start, (size_t)length);
    else if (length >= 0)
        vsnprintf(extend(text, (size_t)length), (size_t)length + 1, format, again);
    va_end(again);
}

void text_format(struct text *text, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    text_format_list(text, format, arguments);
    va_end(arguments);
}

void text_add_printable(struct text *text, struct span bytes)
{
    extend(text, 0);
    for (size_t i = 0; i < bytes.length; i++) {
        unsigned char c = (unsigned char)bytes.data[i];
        if (c >= ' ' && c <= '~')
            text_add(text, &bytes.data[i], 1);
        else
            text_format(text, "\\x%02x", c);
    }
}

struct span text_span(const struct text *text)
{
    return (struct span){text->data != NULL ? text->data : "", text->length};
}

void text_clear(struct text *text)
{
    text->length = 0;
    if (text->data != NULL)
        text->data[0] = '\0';
}

void text_free(struct text *text)
{
    free(text->data);
    *text = (struct text){0};
}
