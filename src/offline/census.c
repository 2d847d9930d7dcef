#include "outfeed/offline/census.h"

#include "outfeed/base/file.h"
#include "outfeed/peer/pause.h"
#include "outfeed/record/day_file.h"
#include "outfeed/report/day_status.h"
#include "outfeed/report/result.h"
#include "outfeed/report/status.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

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
    bool is_detailed;
    struct day day;
    struct table by_name;
    struct ring rows;
};

static struct row *find_row(struct census *census, struct span name)
{
    struct row *row = table_find(&census->by_name, name);
    if (row != NULL)
        return row;

    row = memory_zeroed(sizeof *row);
    row->name = memory_substring(name.data, name.length);
    row->backlog = backlog_new(census->store, row->name);
    row->elsewhere.oldest = NEVER;
    table_add(&census->by_name, row->name, row);
    pointers_push(&census->rows, row);
    return row;
}

static void count_file(void *census, struct span peer, const char *path)
{
    backlog_notice(find_row(census, peer)->backlog, path);
}

static void count_entry(void *census, struct span peer, struct entry *entry)
{
    struct row *row = find_row(census, peer);
    row->elsewhere.count++;
    row->elsewhere.oldest = earlier(row->elsewhere.oldest, entry->arrived);
}

static void notice_pause(void *owner, const char *file_name)
{
    struct census *census = owner;
    struct span name;
    struct row *row =
        pause_parse_name(file_name, &name) ? table_find(&census->by_name, name) : NULL;
    if (row != NULL)
        pause_load(&row->pause, census->store, row->name, file_name);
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

json_t *census_status(struct offline where, const char *peer)
{
    const char *sole = where.role->sole_peer, *only = sole != NULL ? sole : peer;
    if (sole != NULL && peer != NULL && strcasecmp(peer, sole) != 0)
        return result_no_such_peer(peer);

    struct census census = {.is_detailed = peer != NULL};
    int result = store_open_read_only(where.directory, &census.store);
    if (result != 0)
        return result_failure("the daemon is down, and %s cannot be read: %s", where.directory,
                              strerror(-result));

    for (size_t i = 0; i < where.settings->peer_count; i++) {
        struct span name = span_of(where.settings->peers[i]->name);
        if (!offline_is_anothers(where, name) && (only == NULL || span_is_nocase(name, only)))
            find_row(&census, name);
    }
    day_file_load(census.store->directory, where.instance, &census.day);
    result = offline_walk(where, (struct walk){.only_peer = only,
                                               .entry = count_entry,
                                               .whole_file = count_file,
                                               .owner = &census});
    file_list(census.store->directory, notice_pause, &census);

    json_t *status = result == 0
                         ? result_failure("the daemon is down")
                         : result_failure("the daemon is down, and not all of %s can be read: %s",
                                          where.directory, strerror(-result));
    json_object_update_new(status, json_pack("{sb s{so} so}", "running", false, "daemon",
                                             "backlog_directory", field_printable(where.directory),
                                             "peers", describe_rows(&census)));
    day_free(&census.day);
    table_free(&census.by_name);
    ring_free(&census.rows);
    store_close(census.store);
    return status;
}
