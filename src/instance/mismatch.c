#include "outfeed/instance/mismatch.h"

#include "outfeed/base/file.h"
#include "outfeed/base/process.h"
#include "outfeed/inn/inn.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define RELOAD "; run `ctlinnd reload newsfeeds outfeed`"

enum {
    CONFIG_LIMIT = 16 * 1024 * 1024,
    NAMES_SHOWN = 4,
};

static bool runs(const struct site *site, const char *program)
{
    struct span arguments;
    return site != NULL && site_is_channel(site) && sites_runs(site, program, &arguments);
}

/* ---- The sites that innd has ---- */

/* As far as innd tells, it is an entry of newsfeeds: a name, a type and a last field. */
static struct site *parse_site(struct span line)
{
    struct span name = span_cut(&line, '\t'), kind = span_word(&line);
    struct text parameter = {0};
    int64_t pid;
    span_strip_suffix(&name, ":");
    span_strip_suffix(&name, "(*)");
    struct site *site = memory_zeroed(sizeof *site);
    if (span_is(kind, "funnel")) {
        span_word(&line);
        struct span target = span_word(&line);
        span_strip_suffix(&target, ":");
        text_add(&parameter, target.data, target.length);
        site->type = 'm';
    } else if (span_is(kind, "channel") || span_is(kind, "exploder")) {
        struct span process = span_word(&line);
        if (span_is(span_cut(&process, '='), "pid") && span_number(process, 10, &pid))
            process_add_command(pid, &parameter);
        site->type = kind.data[0] == 'c' ? 'c' : 'x';
    } else {
        site->type = (char)(span_is(kind, "file") ? 'f' : span_is(kind, "log") ? 'l' : 'p');
    }
    site->name = memory_substring(name.data, name.length);
    site->parameter = memory_string(text_span(&parameter).data);
    text_free(&parameter);
    return site;
}

struct comparison {
    const struct newsfeeds *newsfeeds;
    struct table running; /* the first site of each name */
    struct ring *found;
    struct text added, removed, redirected; /* names, each with a blank before it */
};

static bool is_ours(const struct site *site)
{
    return runs(site, "outfeed") ||
           (site != NULL && site->type == 'f' && strcasecmp(site->name, USUAL_FEED) == 0);
}

/* In newsfeeds or in innd. */
static bool leads_to_us(const struct comparison *comparison, const struct site *site)
{
    if (site == NULL)
        return false;
    const char *name = site->type == 'm' ? site->parameter : site->name;
    return is_ours(newsfeeds_find(comparison->newsfeeds, name)) ||
           is_ours(table_find(&comparison->running, span_of(name)));
}

/* A script may stand between innd and the feeder, and a shell may change the words. */
static bool has_other_command(const struct site *listed, const struct site *running)
{
    struct span listed_arguments, running_arguments;
    if (!runs(running, "outfeed") && !runs(running, "innfeed"))
        return false;
    if (runs(listed, "outfeed") != runs(running, "outfeed"))
        return runs(listed, "outfeed") || runs(listed, "innfeed");
    sites_program(listed, &listed_arguments);
    sites_program(running, &running_arguments);
    return strpbrk(listed->parameter, "\"'\\$;|&<>*?~") == NULL &&
           !sites_have_same_words(listed_arguments, running_arguments);
}

static void compare_site(struct comparison *comparison, const struct site *listed)
{
    const struct site *running = table_find(&comparison->running, span_of(listed->name));
    if (!leads_to_us(comparison, listed) && !leads_to_us(comparison, running))
        return;
    if (running == NULL)
        text_format(&comparison->added, " %s", listed->name);
    else if (listed->type != running->type ||
             (listed->type == 'm' && strcasecmp(listed->parameter, running->parameter) != 0))
        text_format(&comparison->redirected, " %s", listed->name);
    else if (has_other_command(listed, running))
        pointers_push(comparison->found,
                      memory_format("innd still runs %s for site %s, and newsfeeds has %s" RELOAD,
                                    runs(running, "innfeed") ? "innfeed" : "outfeed", listed->name,
                                    runs(listed, "outfeed") == runs(running, "outfeed")
                                        ? "other options for it"
                                    : runs(listed, "innfeed") ? "innfeed"
                                                              : "outfeed"));
}

/* Frees the names. */
static void tell_of(struct ring *found, const char *what, struct text *names)
{
    struct span rest = text_span(names);
    for (int i = 0; i < NAMES_SHOWN; i++)
        span_word(&rest);
    if (names->length > 0)
        pointers_push(found,
                      memory_format("%s%.*s%s" RELOAD, what, (int)(names->length - rest.length),
                                    names->data, rest.length > 0 ? " and more" : ""));
    text_free(names);
}

void mismatch_find_in_innd(const struct newsfeeds *newsfeeds, struct ring *found)
{
    struct comparison comparison = {newsfeeds, .found = found};
    struct text lines = {0};
    struct ring sites = {0};
    if (newsfeeds->site_count == 0 || newsfeeds->report.errors > 0 || !inn_list_sites(&lines))
        return;
    for (struct span rest = text_span(&lines), line; span_line(&rest, &line);) {
        struct site *site = parse_site(line);
        pointers_push(&sites, site);
        if (table_find(&comparison.running, span_of(site->name)) == NULL)
            table_add(&comparison.running, site->name, site);
    }

    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        if (newsfeeds_find(newsfeeds, newsfeeds->sites[i].name) == &newsfeeds->sites[i])
            compare_site(&comparison, &newsfeeds->sites[i]);
    }
    for (size_t i = 0; i < sites.count; i++) {
        const struct site *site = pointers_at(&sites, i);
        if (leads_to_us(&comparison, site) && newsfeeds_find(newsfeeds, site->name) == NULL)
            text_format(&comparison.removed, " %s", site->name);
    }
    tell_of(found, "innd lacks these sites of newsfeeds:", &comparison.added);
    tell_of(found, "innd still feeds these sites, which newsfeeds lacks:", &comparison.removed);
    tell_of(found, "innd feeds these sites otherwise than newsfeeds says:", &comparison.redirected);

    for (size_t i = 0; i < sites.count; i++) {
        free(((struct site *)pointers_at(&sites, i))->name);
        free(((struct site *)pointers_at(&sites, i))->parameter);
    }
    pointers_free(&sites);
    table_free(&comparison.running);
    text_free(&lines);
}

/* ---- The files among themselves ---- */

static bool has_funnels(const struct newsfeeds *newsfeeds, const struct site *target)
{
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        if (newsfeeds->sites[i].type == 'm' &&
            newsfeeds_target(newsfeeds, &newsfeeds->sites[i]) == target)
            return true;
    }
    return false;
}

/* An entry that runs innfeed, and gets articles; or NULL. */
static const struct site *find_busy_innfeed(const struct newsfeeds *newsfeeds)
{
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        if (runs(&newsfeeds->sites[i], "innfeed") && has_funnels(newsfeeds, &newsfeeds->sites[i]))
            return &newsfeeds->sites[i];
    }
    return NULL;
}

void mismatch_find_idle_entries(const struct newsfeeds *newsfeeds, struct ring *found)
{
    const struct site *innfeed = find_busy_innfeed(newsfeeds);
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        const struct site *site = &newsfeeds->sites[i],
                          *first = newsfeeds_find(newsfeeds, site->name);
        if (first != site && runs(site, "innfeed") && runs(first, "outfeed"))
            pointers_push(
                found, memory_format("%s:%d: this second %s runs innfeed beside outfeed, and the "
                                     "two compete for one backlog; remove it" RELOAD,
                                     newsfeeds->path, site->line, site->name));
        else if (innfeed != NULL && runs(site, "outfeed") && strchr(site->items, '*') != NULL &&
                 !has_funnels(newsfeeds, site))
            pointers_push(found,
                          memory_format("%s:%d: outfeed gets no articles, as the peers go to the "
                                        "innfeed of line %d; keep one entry, called %s, with "
                                        "outfeed as its program" RELOAD,
                                        newsfeeds->path, site->line, innfeed->line, innfeed->name));
    }
}

static bool includes_innfeeds_file(struct span config)
{
    for (struct span line; span_line(&config, &line);) {
        if (span_is_nocase(span_word(&line), "$INCLUDE") &&
            memmem(line.data, line.length, "innfeed.conf", strlen("innfeed.conf")) != NULL)
            return true;
    }
    return false;
}

void mismatch_find_unread_edit(const struct newsfeeds *newsfeeds, const struct setup *setup,
                               struct ring *found)
{
    if (!inn()->present || setup->config == NULL ||
        strcmp(path_name(setup->config), "outfeed.conf") != 0 ||
        find_busy_innfeed(newsfeeds) != NULL)
        return;
    char *path = path_join(inn()->pathetc, "innfeed.conf");
    struct text ours = {0}, theirs = {0};
    struct stat our_status, their_status;
    if (stat(setup->config, &our_status) == 0 && stat(path, &their_status) == 0 &&
        file_modified(&their_status) > file_modified(&our_status) &&
        file_load(AT_FDCWD, setup->config, CONFIG_LIMIT, &ours) == 0 &&
        file_load(AT_FDCWD, path, CONFIG_LIMIT, &theirs) == 0 &&
        !span_is(text_span(&ours), text_span(&theirs).data)) {
        text_add_string(&ours, "\n");
        if (!includes_innfeeds_file(text_span(&ours)))
            pointers_push(found,
                          memory_format("%s has been edited, but only %s is read; make the "
                                        "change there, or touch it, and run `ctloutfeed reload`",
                                        path, setup->config));
    }
    text_free(&ours);
    text_free(&theirs);
    free(path);
}
