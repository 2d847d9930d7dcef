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
    size_t expanded;
    int line;
};

static void pass_over(struct reader *reader, const char *expected)
{
    char *place = memory_format("%s:%d", reader->newsfeeds->path, reader->line);
    report_warning(&reader->newsfeeds->report, place, "expected %s; the entry is passed over",
                   expected);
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

/* innd also spreads a '!' or '@' before a variable over its patterns. Patterns don't matter here.
 */
static bool expand(struct reader *reader, struct span rest, struct text *out)
{
    text_add(out, "", 0);
    while (rest.length > 0) {
        struct span name = span_after(rest, 1);
        name.length = rest.data[0] == '$' ? name_length(name) : 0;
        const char *value = name.length > 0 ? variables_find(&reader->variables, name) : NULL;
        struct span piece = value != NULL ? span_of(value) : span_head(rest, 1 + name.length);
        rest = span_after(rest, 1 + name.length);
        text_add(out, piece.data, piece.length);
        reader->expanded += piece.length;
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
    if (span_is(name, "ME"))
        return;
    cut(&rest, ':');

    struct site site = {
        .name = copy(name), .exclusions = copy(first), .type = 'f', .line = reader->line};
    struct span items = span_of("n"), spool = span_of("");
    for (struct span flags = cut(&rest, ':'); flags.length > 0;) {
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

static void read_entry(struct reader *reader, struct span entry)
{
    if (entry.length == 0 || entry.data[0] == '#')
        return;
    struct span name = span_after(entry, 1);
    name.length = entry.data[0] == '$' ? strcspn(name.data, "=:") : 0;
    bool defines = name.length > 0 && span_starts(span_after(entry, 1 + name.length), "=");

    struct text expanded = {0};
    if (expand(reader, defines ? span_after(entry, name.length + 2) : entry, &expanded)) {
        if (!defines)
            add_site(reader, text_span(&expanded));
        else if (!variables_define(&reader->variables, name, text_span(&expanded)))
            pass_over(reader, "at most 1000 variables");
    }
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
    struct reader reader = {.newsfeeds = newsfeeds};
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
        free(newsfeeds->sites[i].items);
        free(newsfeeds->sites[i].spool);
        free(newsfeeds->sites[i].parameter);
    }
    text_free(&newsfeeds->report.messages);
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
