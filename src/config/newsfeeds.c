#include "outfeed/config/newsfeeds.h"

#include "outfeed/base/file.h"
#include "outfeed/config/variables.h"

#include <ctype.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

enum {
    FILE_SIZE_LIMIT = 16 * 1024 * 1024
};

struct reader {
    struct newsfeeds *newsfeeds;
    struct variables variables;
    char *default_patterns; /* ME's, with a comma behind them */
    struct span entry;
    size_t expanded;
    int line;
};

static void pass_over(struct reader *reader, const char *expected)
{
    char *place = memory_format("%s:%d", reader->newsfeeds->path, reader->line);
    report_warning(&reader->newsfeeds->report, place, "expected %s; the entry is passed over",
                   expected);
    struct span rest = reader->entry, first = span_cut(&rest, ':'),
                name = span_trim(span_cut(&first, '/'));
    pointers_push(&reader->newsfeeds->broken, memory_substring(name.data, name.length));
    free(place);
}

static struct span cut(struct span *rest, char separator)
{
    return span_trim(span_cut(rest, separator));
}

static char *copy(struct span span)
{
    return memory_substring(span.data, span.length);
}

static size_t name_length(struct span text)
{
    size_t length = 0;
    while (length < text.length && isalnum((unsigned char)text.data[length]))
        length++;
    return length;
}

/* A '!' or '@' before a variable goes before each of its patterns. */
static void add_value(const char *value, struct text *out)
{
    char last = *(out->length > 0 ? &out->data[out->length - 1] : "");
    for (const char *c = value; *c != '\0'; c++) {
        text_add(out, c, 1);
        if (*c == ',' && (last == '!' || last == '@'))
            text_add(out, &last, 1);
    }
}

static bool expand(struct reader *reader, struct span rest, struct text *out)
{
    text_add(out, "", 0);
    while (rest.length > 0) {
        struct span name = span_after(rest, 1);
        name.length = rest.data[0] == '$' ? name_length(name) : 0;
        const char *value = name.length > 0 ? variables_find(&reader->variables, name) : NULL;
        size_t before = out->length;
        if (value != NULL)
            add_value(value, out);
        else
            text_add(out, rest.data, 1 + name.length);
        rest = span_after(rest, 1 + name.length);
        reader->expanded += out->length - before;
        if (out->length > EXPANSION_LIMIT || reader->expanded > 4 * (size_t)FILE_SIZE_LIMIT) {
            pass_over(reader, "an entry of at most a megabyte");
            return false;
        }
    }
    return true;
}

static void add_site(struct reader *reader, struct span rest)
{
    size_t colons = 0;
    for (size_t i = 0; i < rest.length; i++)
        colons += rest.data[i] == ':';
    struct span first = cut(&rest, ':'), name = cut(&first, '/');
    if (colons < 3 || name.length == 0) {
        pass_over(reader, "site:patterns:flags:parameter");
        return;
    }
    /* innd trims no pattern, so one with a blank in it matches nothing. */
    struct span distributions = span_cut(&rest, ':'), patterns = span_cut(&distributions, '/'),
                flags = cut(&rest, ':');
    if (span_is(name, "ME")) {
        free(reader->default_patterns);
        reader->default_patterns = memory_format("%.*s,", SPAN_ARGS(patterns));
        return;
    }

    struct site site = {.name = copy(name),
                        .exclusions = copy(first),
                        .patterns =
                            memory_format("%s%.*s", reader->default_patterns, SPAN_ARGS(patterns)),
                        .distributions = copy(distributions),
                        .flags = copy(flags),
                        .type = 'f',
                        .line = reader->line};
    reader->expanded += strlen(reader->default_patterns);
    struct span items = span_of("n"), spool = span_of("");
    while (flags.length > 0) {
        struct span flag = cut(&flags, ',');
        if (span_starts(flag, "T") && flag.length > 1)
            site.type = flag.data[1];
        else if (span_starts(flag, "W"))
            items = span_after(flag, 1);
        else if (span_starts(flag, "F"))
            spool = span_after(flag, 1);
    }
    site.items = copy(items);
    site.spool = spool.length > 0 ? copy(spool) : NULL;
    site.parameter = copy(span_trim(rest));

    struct newsfeeds *newsfeeds = reader->newsfeeds;
    newsfeeds->sites = memory_make_room(newsfeeds->sites, newsfeeds->site_count, sizeof site);
    newsfeeds->sites[newsfeeds->site_count++] = site;
}

/* innd takes the blanks out of a value, and expands no variable in it. */
static void define(struct reader *reader, struct span name, struct span rest)
{
    struct text value = {0};
    for (struct span word; (word = span_word(&rest)).length > 0;)
        text_add(&value, word.data, word.length);
    if (!variables_define(&reader->variables, name, text_span(&value)))
        pass_over(reader, "at most 1000 variables");
    text_free(&value);
}

static void read_entry(struct reader *reader, struct span entry)
{
    if (entry.length == 0 || entry.data[0] == '#')
        return;

    reader->entry = entry;
    struct span name = span_after(entry, 1);
    name.length = entry.data[0] == '$' ? strcspn(name.data, "=:") : 0;
    struct text expanded = {0};
    if (name.length > 0 && span_starts(span_after(entry, 1 + name.length), "="))
        define(reader, name, span_after(entry, name.length + 2));
    else if (expand(reader, entry, &expanded))
        add_site(reader, text_span(&expanded));
    text_free(&expanded);
}

static bool has_crlf(const char *path)
{
    struct text start = {0};
    file_load(AT_FDCWD, path, FILE_SIZE_LIMIT, &start);
    bool found = start.length > 0 && strchr(start.data, '\r') != NULL;
    text_free(&start);
    return found;
}

struct newsfeeds *newsfeeds_load(const char *path)
{
    struct newsfeeds *newsfeeds = memory_zeroed(sizeof *newsfeeds);
    struct reader reader = {.newsfeeds = newsfeeds, .default_patterns = memory_string("")};
    struct text content = {0}, entry = {0};
    newsfeeds->path = memory_string(path);
    newsfeeds->readable = report_load(&newsfeeds->report, path, path, FILE_SIZE_LIMIT, &content);

    /* As in innd, a backslash continues a comment too, and a blank behind it undoes that. */
    bool is_from_windows = has_crlf(path);
    struct span rest = text_span(&content);
    for (int number = 1; rest.length > 0; number++) {
        struct span whole = span_cut(&rest, '\n'), line = span_trim(whole);
        if (entry.length == 0)
            reader.line = number;
        struct span end = is_from_windows ? line : whole;
        bool continued = end.length > 0 && end.data[end.length - 1] == '\\';
        text_add(&entry, line.data, line.length - continued);
        if (rest.length == 0 || (!continued && line.length > 0)) {
            read_entry(&reader, text_span(&entry));
            text_clear(&entry);
        }
    }
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        if (newsfeeds_find(newsfeeds, newsfeeds->sites[i].name) == NULL)
            table_add(&newsfeeds->by_name, newsfeeds->sites[i].name, &newsfeeds->sites[i]);
    }
    variables_free(&reader.variables);
    free(reader.default_patterns);
    text_free(&entry);
    text_free(&content);
    return newsfeeds;
}

void newsfeeds_free(struct newsfeeds *newsfeeds)
{
    if (newsfeeds == NULL)
        return;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        free(newsfeeds->sites[i].name);
        free(newsfeeds->sites[i].exclusions);
        free(newsfeeds->sites[i].patterns);
        free(newsfeeds->sites[i].distributions);
        free(newsfeeds->sites[i].flags);
        free(newsfeeds->sites[i].items);
        free(newsfeeds->sites[i].spool);
        free(newsfeeds->sites[i].parameter);
    }
    text_free(&newsfeeds->report.messages);
    pointers_free(&newsfeeds->broken);
    table_free(&newsfeeds->by_name);
    free(newsfeeds->sites);
    free(newsfeeds->path);
    free(newsfeeds);
}

const struct site *newsfeeds_find(const struct newsfeeds *newsfeeds, const char *name)
{
    return table_find(&newsfeeds->by_name, span_of(name));
}

const struct site *newsfeeds_target(const struct newsfeeds *newsfeeds, const struct site *site)
{
    return site->type == 'm' ? newsfeeds_find(newsfeeds, site->parameter) : site;
}
