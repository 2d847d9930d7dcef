/* Strings for the tests, and the log. In place of base/log.c. */
#include "rig.h"

#include "outfeed/base/log.h"

#include <fnmatch.h>
#include <stdio.h>

static struct ring strings;
static struct text messages;

void check_like(const char *text, const char *pattern, const char *file, int line)
{
    if (fnmatch(pattern, text, 0) == 0)
        return;
    print_error("\"%s\" is not like \"%s\"\n", text, pattern);
    _fail(file, line);
}

static const char *keep(struct text *text)
{
    text_add_string(text, "");
    pointers_push(&strings, text->data);
    *text = (struct text){0};
    return pointers_at(&strings, strings.count - 1);
}

#define ADD_FORMATTED(text, format)            \
    va_list arguments;                         \
    va_start(arguments, format);               \
    text_format_list(text, format, arguments); \
    va_end(arguments)

const char *format(const char *format, ...)
{
    struct text text = {0};
    ADD_FORMATTED(&text, format);
    return keep(&text);
}

const char *lines(int first, int last, const char *rest)
{
    struct text text = {0};
    for (int number = first; number <= last; number++)
        text_format(&text, "g/%d <%d@t>%s\n", number, number, rest);
    return keep(&text);
}

void summary_add(struct summary *summary, const char *word, int number)
{
    struct text *text = &summary->text;
    if (summary->last == 0 || number != summary->last + 1 || strcmp(word, summary->word) != 0) {
        text_format(text, "%s%s%s", text->length > 0 ? ", " : "", word,
                    word[0] != '\0' && number > 0 ? " " : "");
        if (number > 0)
            text_add_number(text, number);
        snprintf(summary->word, sizeof summary->word, "%s", word);
        summary->item_end = text->length;
    } else {
        text->length = summary->item_end;
        text_add_string(text, "-");
        text_add_number(text, number);
    }
    summary->last = number;
}

const char *summary_take(struct summary *summary)
{
    summary->last = 0;
    return keep(&summary->text);
}

int number_in(struct span word)
{
    int64_t number = 0;
    if (span_starts(word, "g/"))
        span_number(span_after(word, 2), 10, &number);
    else if (span_starts(word, "<") && span_strip_suffix(&word, "@t>"))
        span_number(span_after(word, 1), 10, &number);
    return (int)number;
}

const char *logged(void)
{
    return keep(&messages);
}

void reset_text(void)
{
    text_free(&messages);
    pointers_free(&strings);
}

#define LOG(format)                   \
    ADD_FORMATTED(&messages, format); \
    text_add_string(&messages, "\n")

void log_debug(int level, const char *format, ...)
{
    if (level == 0) {
        LOG(format);
    }
}

void log_notice(const char *format, ...)
{
    LOG(format);
}

void log_warning(const char *format, ...)
{
    LOG(format);
}

void log_error(const char *format, ...)
{
    LOG(format);
}

void log_fatal(const char *format, ...)
{
    fail_msg("the worker gives up: %s", format);
    abort();
}

int log_debug_level(void)
{
    return 0;
}
