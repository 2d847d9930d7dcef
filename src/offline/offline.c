#include "outfeed/offline/offline.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/offline/survey.h"
#include "outfeed/peer/pause.h"
#include "outfeed/queue/line_count.h"
#include "outfeed/record/day_file.h"
#include "outfeed/report/day_status.h"
#include "outfeed/report/result.h"
#include "outfeed/report/status.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

/* Larger backlogs are estimated, so that the answer comes within a second. */
#define EXACT_LIMIT (INT64_C(256) * 1024 * 1024)

struct row {
    char *name;
    struct backlog *backlog;
    struct pause pause;
    struct pending elsewhere; /* in journals, and in other programs' files */
};

struct census {
    struct store *store;
    struct offline where;
    const char *only;
    bool is_detailed;
    struct day day;
    struct table by_name;
    struct ring rows;
};

static bool is_anothers(struct offline where, struct span peer)
{
    return where.role->sole_peer == NULL && where.links != NULL &&
           table_find(where.links, peer) != NULL;
}

static struct row *find_row(struct census *census, struct span name)
{
    struct row *row = table_find(&census->by_name, name);
    if (row != NULL || is_anothers(census->where, name) ||
        (census->only != NULL && !span_is_nocase(name, census->only)))
        return row;
    row = memory_zeroed(sizeof *row);
    row->name = memory_substring(name.data, name.length);
    row->backlog = backlog_new(census->store, row->name);
    row->elsewhere.oldest = NEVER;
    table_add(&census->by_name, row->name, row);
    pointers_push(&census->rows, row);
    return row;
}

static void count_file(struct census *census, const char *file_name)
{
    struct span name;
    struct row *row;
    if (backlog_parse_name(file_name, &name) && (row = find_row(census, name)) != NULL)
        backlog_notice(row->backlog, file_name);
    else if (pause_parse_name(file_name, &name) &&
             (row = table_find(&census->by_name, name)) != NULL)
        pause_load(&row->pause, census->store, row->name, file_name);
}

static void count_batch(void *owner, const char *peer, const char *path)
{
    struct row *row = find_row(owner, span_of(peer));
    if (row != NULL)
        backlog_notice(row->backlog, path);
}

static void count_line(void *owner, struct span peer, const struct line *line)
{
    struct row *row = find_row(owner, peer);
    if (row == NULL)
        return;
    row->elsewhere.count++;
    if (line->arrived < row->elsewhere.oldest)
        row->elsewhere.oldest = line->arrived;
}

static json_t *describe_row(const struct census *census, const struct row *row)
{
    struct pending pending = row->elsewhere;
    pending.backlog = backlog_totals(row->backlog);
    pending.count += pending.backlog.entries;
    pending.oldest = earlier(pending.oldest, backlog_oldest(row->backlog));
    json_t *status = status_of_backlog(row->name, row->pause.reason, pending);
    const struct peer_day *day = day_find(&census->day, row->name);
    day_status_add(status, day, census->is_detailed);
    json_object_set_new(status, "rejecting", json_boolean(day_status_is_rejecting(day)));
    return status;
}

static json_t *describe_rows(struct census *census)
{
    json_t *peers = json_array();
    int64_t bytes = 0;
    for (size_t i = 0; i < census->rows.count; i++)
        bytes += backlog_totals(((struct row *)pointers_at(&census->rows, i))->backlog).bytes;
    if (bytes <= EXACT_LIMIT)
        line_count_finish_all();
    for (size_t i = 0; i < census->rows.count; i++) {
        struct row *row = pointers_at(&census->rows, i);
        json_array_append_new(peers, describe_row(census, row));
        backlog_free(row->backlog);
        pause_free(&row->pause);
        free(row->name);
        free(row);
    }
    line_count_finish_all();
    return peers;
}

/* A daemon that was not named may have been a channel, or a service that follows the site of its
 * name.
 */
struct finder *offline_finder(struct offline where)
{
    struct role role = *where.role;
    bool is_named = where.instance[0] != '\0';
    if (role.followed_site == NULL && role.sole_peer == NULL)
        role.followed_site = is_named ? where.instance : "outfeed!";
    if (role.followed_path != NULL && role.sole_peer != NULL && !role.follows_log) {
        role.aliases[1] = path_name(role.followed_path);
        role.owns_aliases = true;
    }
    role.followed_path = NULL;
    return finder_new(where.directory, where.settings, &role);
}

struct visit {
    struct offline where;
    void (*visit)(void *owner, struct span peer, struct entry *entry);
    void *owner;
};

static void visit_own(void *owner, struct span peer, struct entry *entry)
{
    const struct visit *visit = owner;
    if (!is_anothers(visit->where, peer))
        visit->visit(visit->owner, peer, entry);
}

int offline_visit(struct offline where,
                  void (*visit)(void *owner, struct span peer, struct entry *entry), void *owner)
{
    struct store *store;
    int result = store_open_read_only(where.directory, &store);
    if (result != 0)
        return result;
    struct findings findings = {0};
    struct finder *finder = offline_finder(where);
    finder_scan(finder, true, &findings);
    result = survey_all(store, &findings, where.role->sole_peer, visit_own,
                        &(struct visit){where, visit, owner});
    findings_free(&findings);
    finder_free(finder);
    store_close(store);
    return result;
}

json_t *offline_status(struct offline where, const char *peer)
{
    const char *directory = where.directory;
    const struct settings *settings = where.settings;
    const char *sole = where.role->sole_peer;
    if (sole != NULL && peer != NULL && strcasecmp(peer, sole) != 0)
        return result_no_such_peer(peer);
    struct census census = {
        .where = where, .only = sole != NULL ? sole : peer, .is_detailed = peer != NULL};
    int result = store_open_read_only(directory, &census.store);

    if (result != 0)
        return result_failure("the daemon is down, and %s cannot be read: %s", directory,
                              strerror(-result));
    for (size_t i = 0; i < settings->peer_count; i++)
        find_row(&census, span_of(settings->peers[i]->name));

    day_file_load(census.store->directory, where.instance, &census.day);
    struct findings findings = {0};
    struct finder *finder = offline_finder(where);
    struct survey_visitor visitor = {.line = count_line, .batch = count_batch, .owner = &census};
    finder_scan(finder, true, &findings);
    survey_journals(census.store, &findings, &visitor);
    survey_batches(census.store, &findings, &visitor);
    for (size_t i = 0; i < findings.files.count; i++)
        count_file(&census, pointers_at(&findings.files, i));
    findings_free(&findings);
    finder_free(finder);

    json_t *status = result_failure("the daemon is down");
    json_object_update_new(status, json_pack("{sb s{so} so}", "running", false, "daemon",
                                             "backlog_directory", field_printable(directory),
                                             "peers", describe_rows(&census)));
    day_free(&census.day);
    table_free(&census.by_name);
    ring_free(&census.rows);
    store_close(census.store);
    return status;
}
