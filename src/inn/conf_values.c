#include "outfeed/inn/conf_values.h"

#include "outfeed/base/lines.h"

#include <string.h>

static void add(struct conf_values *values, struct span key, struct span value)
{
    pointers_push(&values->words, memory_substring(key.data, key.length));
    pointers_push(&values->words, memory_substring(value.data, value.length));
}

void conf_values_set(struct conf_values *values, const char *key, const char *value)
{
    add(values, span_of(key), span_of(value));
}

const char *conf_values_find(const struct conf_values *values, const char *key)
{
    for (size_t i = values->words.count; i > 0; i -= 2) {
        if (strcmp(pointers_at(&values->words, i - 2), key) == 0)
            return pointers_at(&values->words, i - 1);
    }
    return NULL;
}

bool conf_values_are_same(const struct conf_values *one, const struct conf_values *other)
{
    bool are_same = one->words.count == other->words.count;
    for (size_t i = 0; are_same && i < one->words.count; i++)
        are_same = strcmp(pointers_at(&one->words, i), pointers_at(&other->words, i)) == 0;
    return are_same;
}

void conf_values_free(struct conf_values *values)
{
    pointers_free(&values->words);
    text_free(&values->fault);
}

static bool starts_with_any(struct span rest, const char *bytes)
{
    return rest.length > 0 && rest.data[0] != '\0' && strchr(bytes, rest.data[0]) != NULL;
}

static void skip_any(struct span *rest, const char *bytes)
{
    while (starts_with_any(*rest, bytes))
        *rest = span_after(*rest, 1);
}

static struct span take_until(struct span *rest, const char *bytes)
{
    struct span all = *rest;
    while (rest->length > 0 && !starts_with_any(*rest, bytes))
        *rest = span_after(*rest, 1);
    return span_head(all, all.length - rest->length);
}

/* Takes a string off `rest`, which starts with its quote. Returns false if it is not closed. */
static bool take_quoted(struct span *rest, struct text *value)
{
    static const char letters[] = "abfnrtv", meanings[] = "\a\b\f\n\r\t\v";
    char quote = rest->data[0];
    for (size_t i = 1; i < rest->length && rest->data[i] != '\n'; i++) {
        if (rest->data[i] == quote) {
            *rest = span_after(*rest, i + 1);
            return true;
        }
        bool is_escaped = rest->data[i] == '\\' && i + 1 < rest->length;
        i += is_escaped;
        const char *letter = is_escaped ? memchr(letters, rest->data[i], sizeof letters - 1) : NULL;
        if (rest->data[i] != '\n')
            text_add(value, letter != NULL ? &meanings[letter - letters] : &rest->data[i], 1);
    }
    return false;
}

/* Takes `KEY: VALUE` off `rest`. A list in brackets is passed over: outfeed needs none. */
static bool take_setting(struct conf_values *values, struct span *rest)
{
    struct span key = take_until(rest, ": \t\r\n");
    if (key.length == 0 || !(span_starts(*rest, ": ") || span_starts(*rest, ":\t")))
        return false;
    skip_any(rest, ": \t");
    if (span_starts(*rest, "[")) {
        span_cut(rest, ']');
        return true;
    }

    struct text value = {0};
    bool is_whole;
    if (span_starts(*rest, "\"")) {
        is_whole = take_quoted(rest, &value);
    } else {
        struct span word = take_until(rest, " \t\r\n;");
        text_add(&value, word.data, word.length);
        is_whole = word.length > 0;
    }
    skip_any(rest, " \t");
    is_whole = is_whole && (rest->length == 0 || starts_with_any(*rest, "\r\n;"));
    if (is_whole)
        add(values, key, text_span(&value));
    text_free(&value);
    return is_whole;
}

static void note_fault(struct conf_values *values, struct span before)
{
    int line = 1;
    for (struct span text; span_line(&before, &text);)
        line++;
    if (values->fault.length == 0)
        text_format(&values->fault, "line %d is not of the form `key: value`", line);
}

void conf_values_read_file(struct conf_values *values, struct span content)
{
    struct span rest = lines_skip_mark(content);
    for (skip_any(&rest, " \t\r\n;"); rest.length > 0; skip_any(&rest, " \t\r\n;")) {
        struct span before = span_head(content, content.length - rest.length);
        bool is_comment = span_starts(rest, "#");
        if (!is_comment && take_setting(values, &rest))
            continue;
        if (!is_comment)
            note_fault(values, before);
        take_until(&rest, "\r\n");
    }
}

/* Each line that matters is `$KEY = 'VALUE';`, or has a bare number or `undef` for the value. */
void conf_values_read_perl(struct conf_values *values, struct span output)
{
    for (struct span line; span_line(&output, &line);) {
        struct span key = span_word(&line);
        struct text value = {0};
        skip_any(&line, " =");
        if (span_starts(key, "$") && span_starts(line, "'") && take_quoted(&line, &value))
            add(values, span_after(key, 1), text_span(&value));
        text_free(&value);
    }
}
