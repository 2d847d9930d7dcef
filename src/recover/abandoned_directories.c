#include "outfeed/recover/abandoned_directories.h"

#include "outfeed/base/file.h"
#include "outfeed/config/sites.h"
#include "outfeed/inn/inn.h"
#include "outfeed/input/bookmark.h"
#include "outfeed/queue/backlog_files.h"
#include "outfeed/queue/journal.h"
#include "outfeed/queue/piece.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define USUAL_NAME "innfeed"

enum {
    BOOKMARK_LIMIT = 64 * 1024
};

void abandoned_name_refuges(const char *clue, char *paths[REFUGES])
{
    const char *named = getenv("INNCONF");
    if (inn()->present || inn_load_error() != NULL || clue == NULL)
        clue = named != NULL ? named : "";
    paths[0] = inn()->present ? path_join(inn()->pathoutgoing, "outfeed.refuge") : NULL;
    paths[1] = memory_format("/var/tmp/outfeed-%016" PRIx64, span_hash(span_of(clue)));
}

bool abandoned_may_trust(const char *refuge)
{
    struct stat status;
    return lstat(refuge, &status) == 0 && S_ISDIR(status.st_mode) &&
           (status.st_mode & S_IWOTH) == 0 && (status.st_uid == geteuid() || geteuid() == 0);
}

struct search {
    const char *own;
    const struct newsfeeds *newsfeeds;
    bool all;
    struct ring *abandoned;
};

static void add(const struct search *search, const char *directory, const char *site)
{
    if (strcmp(directory, search->own) == 0 || !store_exists(directory))
        return;
    struct abandoned_directory *found = memory_zeroed(sizeof *found);
    *found = (struct abandoned_directory){.directory = memory_string(directory),
                                          .site = site != NULL ? memory_string(site) : NULL};
    pointers_push(search->abandoned, found);
}

/* Whether any entry may lead to a process that uses the usual directory, or names this one. */
static bool is_needed(const struct newsfeeds *newsfeeds, const char *name, const char *site)
{
    bool is_usual = strcmp(name, USUAL_NAME) == 0;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        const struct site *entry = &newsfeeds->sites[i];
        struct span arguments;
        if (entry->type != 'm' && strcasecmp(entry->name, site) == 0)
            return true;
        if (is_usual ? strcasecmp(entry->name, "innfeed!") == 0 ||
                           sites_runs(entry, "outfeed", &arguments) ||
                           sites_runs(entry, "innfeed", &arguments) ||
                           sites_runs(entry, LINK_PROGRAM, &arguments)
                     : strstr(entry->parameter, name) != NULL)
            return true;
    }
    return false;
}

/* Only a service has followed the file of the site that its directory is named after. */
static bool was_followed(const char *directory, const char *site)
{
    char *feed = path_join(inn()->pathoutgoing, site), *name = bookmark_file_name(feed),
         *path = path_join(directory, name), *mark = path_join(directory, ABANDONED_MARK);
    bool is_known = access(path, F_OK) == 0 || access(feed, F_OK) == 0 || access(mark, F_OK) == 0;
    free(mark);
    free(path);
    free(name);
    free(feed);
    return is_known;
}

static void consider(void *owner, const char *name)
{
    const struct search *search = owner;
    bool is_usual = strcmp(name, USUAL_NAME) == 0;
    if (!is_usual && !span_starts(span_of(name), USUAL_NAME "-"))
        return;
    const char *site = is_usual ? USUAL_FEED : name + strlen(USUAL_NAME "-");
    char *directory = path_join(inn()->pathspool, name);
    if (search->all ||
        (!is_needed(search->newsfeeds, name, site) && (is_usual || was_followed(directory, site))))
        add(search, directory, site);
    free(directory);
}

void abandoned_copy_bookmark(const char *feed, const struct store *store)
{
    const char *site = path_name(feed);
    bool is_usual = strcmp(site, USUAL_FEED) == 0;
    char *directory = memory_format("%s/" USUAL_NAME "%s%s", inn()->pathspool, is_usual ? "" : "-",
                                    is_usual ? "" : site),
         *name = bookmark_file_name(feed), *path = path_join(directory, name);
    struct text content = {0};
    if (!path_is_same(directory, store->path) &&
        file_load(AT_FDCWD, path, BOOKMARK_LIMIT, &content) == 0)
        file_replace(store->directory, name, text_span(&content));
    text_free(&content);
    free(path);
    free(name);
    free(directory);
}

/* A directory that the operator has chosen has no such neighbours. */
static bool has_usual_place(const char *directory)
{
    char *start = path_join(inn()->pathspool, USUAL_NAME);
    bool is_usual = span_starts(span_of(directory), start);
    free(start);
    return is_usual;
}

void abandoned_find(const char *directory, const struct newsfeeds *newsfeeds, bool all,
                    struct ring *abandoned)
{
    struct search search = {directory, newsfeeds, all, abandoned};
    char *refuges[REFUGES];
    bool is_refuge = false;
    abandoned_name_refuges(directory, refuges);
    for (size_t i = 0; i < REFUGES; i++)
        is_refuge |= refuges[i] != NULL && strcmp(refuges[i], directory) == 0;
    for (size_t i = 0; i < REFUGES; i++) {
        if (!is_refuge && refuges[i] != NULL && abandoned_may_trust(refuges[i]))
            add(&search, refuges[i], NULL);
        free(refuges[i]);
    }

    bool may_tell =
        inn()->present &&
        (all || (newsfeeds != NULL && newsfeeds->site_count > 0 && has_usual_place(directory)));
    int spool = may_tell ? open(inn()->pathspool, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (spool >= 0) {
        file_list(spool, consider, &search);
        close(spool);
    }
}

void abandoned_free(struct ring *abandoned)
{
    while (abandoned->count > 0) {
        struct abandoned_directory *found = pointers_pop(abandoned);
        free(found->directory);
        free(found->site);
        free(found);
    }
    ring_free(abandoned);
}

bool abandoned_file_has_articles(const char *name)
{
    struct span part;
    int64_t start;
    return backlog_parse_name(name, &part) || span_starts(span_of(name), PIECE_PREFIX) ||
           (journal_parse_name(name, &part, &start) && start >= 0);
}

static void note_articles(void *found, const char *name)
{
    *(bool *)found |= abandoned_file_has_articles(name);
}

bool abandoned_hold_articles(const char *directory)
{
    bool found = false;
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        file_list(fd, note_articles, &found);
        close(fd);
    }
    return found;
}
