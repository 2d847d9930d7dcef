#include "outfeed/recover/strays.h"

#include "outfeed/base/file.h"
#include "outfeed/config/sites.h"
#include "outfeed/inn/inn.h"
#include "outfeed/input/bookmark.h"
#include "outfeed/queue/backlog_files.h"
#include "outfeed/queue/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define USUAL_NAME "innfeed"
#define DRAFT_NAME "outfeed.incoming"

/* ---- Finding them ---- */

void strays_name_refuges(const char *clue, char *paths[REFUGES])
{
    const char *named = getenv("INNCONF");
    if (inn()->present || inn_load_error() != NULL || clue == NULL)
        clue = named != NULL ? named : "";
    paths[0] = inn()->present ? path_join(inn()->pathoutgoing, "outfeed.refuge") : NULL;
    paths[1] = memory_format("/var/tmp/outfeed-%016" PRIx64, span_hash(span_of(clue)));
}

bool strays_may_trust(const char *refuge)
{
    struct stat status;
    return lstat(refuge, &status) == 0 && S_ISDIR(status.st_mode) &&
           (status.st_mode & S_IWOTH) == 0 && (status.st_uid == geteuid() || geteuid() == 0);
}

struct search {
    const char *own;
    const struct newsfeeds *newsfeeds;
    bool all;
    struct ring *strays;
};

static void add(const struct search *search, const char *directory, const char *site)
{
    if (strcmp(directory, search->own) == 0 || !store_exists(directory))
        return;
    struct stray *stray = memory_zeroed(sizeof *stray);
    *stray = (struct stray){.directory = memory_string(directory),
                            .site = site != NULL ? memory_string(site) : NULL};
    pointers_push(search->strays, stray);
}

/* Whether any entry may lead to a process that uses the usual directory, or names this one. */
static bool is_needed(const struct newsfeeds *newsfeeds, const char *name, const char *site)
{
    if (newsfeeds_find(newsfeeds, site) != NULL)
        return true;
    bool is_usual = strcmp(name, USUAL_NAME) == 0;
    for (size_t i = 0; i < newsfeeds->site_count; i++) {
        const struct site *entry = &newsfeeds->sites[i];
        struct span arguments;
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
         *path = path_join(directory, name);
    bool is_known = access(path, F_OK) == 0 || access(feed, F_OK) == 0;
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
    const char *site = is_usual ? "outfeed!" : name + strlen(USUAL_NAME "-");
    char *directory = path_join(inn()->pathspool, name);
    if (search->all ||
        (!is_needed(search->newsfeeds, name, site) && (is_usual || was_followed(directory, site))))
        add(search, directory, site);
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

void strays_find(const char *directory, const struct newsfeeds *newsfeeds, bool all,
                 struct ring *strays)
{
    struct search search = {directory, newsfeeds, all, strays};
    char *refuges[REFUGES];
    bool is_refuge = false;
    strays_name_refuges(directory, refuges);
    for (size_t i = 0; i < REFUGES; i++)
        is_refuge |= refuges[i] != NULL && strcmp(refuges[i], directory) == 0;
    for (size_t i = 0; i < REFUGES; i++) {
        if (!is_refuge && refuges[i] != NULL && strays_may_trust(refuges[i]))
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

void strays_free(struct ring *strays)
{
    while (strays->count > 0) {
        struct stray *stray = pointers_pop(strays);
        free(stray->directory);
        free(stray->site);
        free(stray);
    }
    ring_free(strays);
}

static bool holds_articles(const char *name)
{
    struct span part;
    int64_t start;
    return backlog_parse_name(name, &part) ||
           (journal_parse_name(name, &part, &start) && start >= 0);
}

static void note_articles(void *found, const char *name)
{
    *(bool *)found |= holds_articles(name);
}

bool strays_hold_articles(const char *directory)
{
    bool found = false;
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        file_list(fd, note_articles, &found);
        close(fd);
    }
    return found;
}

/* ---- Taking them over ---- */

struct move {
    int from, to;
    bool (*is_wanted)(void *owner, struct span peer);
    void *owner;
    int moved, error;
};

static int copy_across(const struct move *move, const char *name, const char *new_name)
{
    char *draft = memory_format(DRAFT_NAME ".%ld", (long)getpid());
    int from = openat(move->from, name, O_RDONLY | O_CLOEXEC);
    int to =
        from >= 0 ? openat(move->to, draft, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0664) : -1;
    int result = to < 0 ? -errno : file_copy(from, to, 0);
    if (result == 0)
        result = fdatasync(to) < 0 ? -errno : file_move(move->to, draft, move->to, new_name);
    if (result == 0 && (fdatasync(move->to) == 0 || errno == EINVAL))
        unlinkat(move->from, name, 0);
    unlinkat(move->to, draft, 0);
    if (from >= 0)
        close(from);
    if (to >= 0)
        close(to);
    free(draft);
    return result;
}

static int move_file(const struct move *move, const char *name, const char *new_name)
{
    int result = file_move(move->from, name, move->to, new_name);
    return result == -EXDEV ? copy_across(move, name, new_name) : result;
}

/* An .R file goes first, and from its start: that only repeats offers. */
static int move_backlog(const struct move *move, const char *name, struct span peer)
{
    const char *suffix = name + peer.length + 1;
    int64_t stamp = 1;
    span_number(span_of(suffix + (suffix[0] == 'R' ? 1 : 2)), 16, &stamp);
    int result = -EEXIST;
    for (; result == -EEXIST; stamp++) {
        char *new_name = memory_format("%.*s.%c.%08" PRIx64, SPAN_ARGS(peer),
                                       suffix[0] == 'R' ? 'B' : suffix[0], (uint64_t)stamp);
        result = move_file(move, name, new_name);
        free(new_name);
    }
    return result;
}

static void move_if_wanted(void *owner, const char *name)
{
    struct move *move = owner;
    struct span part;
    int64_t start;
    int result;
    if (backlog_parse_name(name, &part) && move->is_wanted(move->owner, part))
        result = move_backlog(move, name, part);
    else if (journal_parse_name(name, &part, &start) || span_starts(span_of(name), "piece.") ||
             span_starts(span_of(name), "input."))
        result = move_file(move, name, name);
    else
        return;
    move->moved += result == 0 && holds_articles(name);
    if (result < 0 && result != -EEXIST)
        move->error = result;
}

int strays_take_over(const char *from, const char *to,
                     bool (*is_wanted)(void *owner, struct span peer), void *owner)
{
    struct store *store;
    int result = store_is_in_use(from, NULL) ? -EBUSY : store_open(from, &store);
    if (result != 0)
        return result;
    struct move move = {store->directory, open(to, O_RDONLY | O_DIRECTORY | O_CLOEXEC), is_wanted,
                        owner};
    if (move.to < 0)
        result = -errno;
    else
        result = store_claim_all(store) ? file_list(move.from, move_if_wanted, &move) : -EBUSY;
    if (move.moved > 0)
        fdatasync(move.to);
    if (move.to >= 0)
        close(move.to);
    store_close(store);
    return result < 0 ? result : move.error < 0 ? move.error : move.moved;
}
