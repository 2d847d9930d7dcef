#include "outfeed/control/offline.h"

#include "outfeed/base/clock.h"
#include "outfeed/control/commands.h"
#include "outfeed/control/status.h"
#include "outfeed/inn/history.h"
#include "outfeed/peer/pause.h"
#include "outfeed/queue/line_count.h"
#include "outfeed/recover/survey.h"
#include "outfeed/spool/spool.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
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
    const char *only;
    struct table by_name;
    struct ring rows;
};

static struct row *find_row(struct census *census, struct span name)
{
    struct row *row = table_find(&census->by_name, name);
    if (row != NULL || (census->only != NULL && !span_is_nocase(name, census->only)))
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

static json_t *describe_row(const struct row *row)
{
    struct pending pending = row->elsewhere;
    pending.backlog = backlog_totals(row->backlog);
    pending.count += pending.backlog.entries;
    pending.oldest = earlier(pending.oldest, backlog_oldest(row->backlog));
    return status_of_backlog(row->name, row->pause.reason, pending);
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
        json_array_append_new(peers, describe_row(row));
        backlog_free(row->backlog);
        pause_free(&row->pause);
        free(row->name);
        free(row);
    }
    line_count_finish_all();
    return peers;
}

/* The daemon may have been a channel, or a service that follows the site of its name. */
static struct finder *new_finder(struct offline where)
{
    struct role role = {"outfeed", "", .on_channel = where.instance == NULL,
                        .followed_site = where.instance != NULL ? where.instance : "outfeed!"};
    return finder_new(where.directory, where.settings, &role);
}

json_t *offline_status(struct offline where, const char *peer)
{
    const char *directory = where.directory;
    const struct settings *settings = where.settings;
    struct census census = {.only = peer};
    int result = store_open_to_look(directory, &census.store);
    if (result != 0)
        return commands_failure("the daemon is down, and %s cannot be read: %s", directory,
                                strerror(-result));
    for (size_t i = 0; i < settings->peer_count; i++)
        find_row(&census, span_of(settings->peers[i]->name));

    struct findings findings = {0};
    struct finder *finder = new_finder(where);
    struct survey_visitor visitor = {count_line, count_batch, &census};
    finder_look(finder, true, &findings);
    survey_journals(census.store, &findings, &visitor);
    survey_batches(census.store, &findings, &visitor);
    for (size_t i = 0; i < findings.files.count; i++)
        count_file(&census, pointers_at(&findings.files, i));
    findings_free(&findings);
    finder_free(finder);

    json_t *status = commands_failure("the daemon is down");
    json_object_update_new(status, json_pack("{sb s{so} so}", "running", false, "daemon",
                                             "backlog_directory", status_string(directory), "peers",
                                             describe_rows(&census)));
    table_free(&census.by_name);
    ring_free(&census.rows);
    store_close(census.store);
    return status;
}

/* Adds the id in the article's header. False if it cannot be read. */
static bool read_id(const char *token, struct text *id)
{
    struct fetch fetch = {token, span_of("")};
    struct span header =
        spool_read(&fetch) == SPOOL_FOUND ? article_header(fetch.bytes, "Message-ID") : span_of("");
    bool found = line_is_id(header);
    if (found)
        text_add(id, header.data, header.length);
    fetch_free(&fetch);
    return found;
}

struct export
{
    const char *peer;
    FILE *out;
    json_t *lines;
    long long written, gone;
};

/* innfeed needs both the token and the id. */
static void export_entry(void *owner, struct entry *entry)
{
    struct export *export = owner;
    struct text token = {0}, id = {0};
    text_add(&id, entry_id(entry).data, entry_id(entry).length);
    if (strcmp(entry_token(entry), TOKEN_BY_ID) == 0)
        history_find(entry_id(entry), &token);
    else
        text_add_string(&token, entry_token(entry));

    if (token.length > 0 && (id.length > 0 || read_id(token.data, &id))) {
        text_format(&token, " %s", id.data);
        if (export->out != NULL)
            fprintf(export->out, "%s\n", token.data);
        else
            json_array_append_new(export->lines, status_string(token.data));
        export->written++;
    } else {
        export->gone++;
    }
    text_free(&token);
    text_free(&id);
}

json_t *offline_export(struct offline where, const char *peer, FILE *out)
{
    const char *directory = where.directory;
    struct store *store = NULL;
    struct export export = {peer, out, json_array(), 0, 0};
    int result = store_open_to_look(directory, &store);
    if (result == 0) {
        struct finder *finder = new_finder(where);
        result = survey_peer(store, finder, peer, export_entry, &export);
        finder_free(finder);
    }
    store_close(store);

    json_t *reply;
    if (result == -EAGAIN)
        reply = commands_failure("the files of %s change too fast; pause it, and try again", peer);
    else if (result < 0)
        reply = commands_failure("cannot read the backlog in %s: %s", directory, strerror(-result));
    else if (out != NULL && (fflush(out) != 0 || ferror(out)))
        reply = commands_failure("cannot write the batch: %s", strerror(errno));
    else
        reply = commands_success(
            "exported %lld entries for %s; %lld more could not be found in the spool",
            export.written, peer, export.gone);
    json_object_set_new(reply, "exported", json_integer(export.written));
    if (out == NULL)
        json_object_set(reply, "entries", export.lines);
    json_decref(export.lines);
    return reply;
}

/* The id without all from its first "$v=DIGITS" up to the '@'. Empty if it has no version. */
static void add_root_id(struct span id, struct text *root)
{
    const char *at = memrchr(id.data, '@', id.length);
    for (const char *c = id.data; at != NULL && c + 3 < at; c++) {
        if (memcmp(c, "$v=", 3) == 0 && c[3] >= '0' && c[3] <= '9') {
            text_add(root, id.data, (size_t)(c - id.data));
            text_add(root, at, id.length - (size_t)(at - id.data));
            return;
        }
    }
}

static struct entry *find_stored(struct span id, bool *history_failed)
{
    struct text token = {0}, own_id = {0};
    struct entry *entry = NULL;
    enum history_answer answer = line_is_id(id) ? history_find(id, &token) : HISTORY_NOT_STORED;
    *history_failed |= answer == HISTORY_UNAVAILABLE;
    if (answer == HISTORY_STORED && read_id(token.data, &own_id))
        entry =
            entry_new(&(struct line){text_span(&token), text_span(&own_id), .arrived = clock_now()},
                      HOME_JOURNAL, 0);
    text_free(&token);
    text_free(&own_id);
    return entry;
}

static int save_entries(const char *directory, const char *peer, struct ring *entries)
{
    struct store *store;
    struct commit commit = {0};
    int result = store_open(directory, &store);
    if (result != 0)
        return result;
    struct backlog *backlog = backlog_new(store, peer);
    result = backlog_append(backlog, BACKLOG_WAITING, entries, entries->count);
    backlog_free(backlog);
    store_begin_commit(store, &commit);
    commit_run(&commit);
    if (result == 0)
        result = commit.error;
    commit_finish(&commit, true);
    store_close(store);
    return result;
}

json_t *offline_resend(const char *directory, const char *peer, struct span ids)
{
    struct ring entries = {0};
    json_t *unknown = json_array(), *reply;
    bool history_failed = false;
    for (struct span id; !history_failed && (id = span_word(&ids)).length > 0;) {
        struct text root = {0};
        add_root_id(id, &root);
        struct entry *entry = find_stored(id, &history_failed);
        if (entry == NULL && root.length > 0)
            entry = find_stored(text_span(&root), &history_failed);
        text_clear(&root);
        text_add_printable(&root, span_head(id, 2 * (size_t)ID_LIMIT));
        if (!line_is_id(id))
            text_add_string(&root, " (expected <id>, with its brackets)");
        if (entry != NULL)
            entries_push(&entries, entry);
        else
            json_array_append_new(unknown, json_string(root.data));
        text_free(&root);
    }

    size_t found = entries.count;
    int result = history_failed ? 0 : save_entries(directory, peer, &entries);
    if (history_failed)
        reply = commands_failure("cannot open INN's history");
    else if (result < 0)
        reply = commands_failure("cannot write to %s: %s", directory, strerror(-result));
    else if (json_array_size(unknown) > 0)
        reply = commands_failure("queued %zu articles for %s; %zu are not stored", found, peer,
                                 json_array_size(unknown));
    else
        reply = commands_success("queued %zu articles for %s", found, peer);
    json_object_update_new(
        reply,
        json_pack("{sI so}", "queued", (json_int_t)(found - entries.count), "not_stored", unknown));
    entries_free(&entries);
    return reply;
}
