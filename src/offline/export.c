#include "outfeed/offline/export.h"

#include "outfeed/inn/history.h"
#include "outfeed/offline/survey.h"
#include "outfeed/report/result.h"
#include "outfeed/spool/spool.h"

#include <errno.h>
#include <string.h>

/* Adds the id in the article's header. */
static enum spool_result read_id(const char *token, struct text *id)
{
    struct fetch fetch = {.token = token, .id = span_of("")};
    enum spool_result result = spool_read(&fetch);
    struct span header =
        result == SPOOL_FOUND ? article_header(fetch.bytes, "Message-ID") : span_of("");
    if (line_is_id(header))
        text_add(id, header.data, header.length);
    else if (result == SPOOL_FOUND)
        result = SPOOL_GONE;
    fetch_free(&fetch);
    return result;
}

enum spool_result export_line(const struct entry *entry, struct text *line)
{
    struct text token = {0}, id = {0};
    enum spool_result result = SPOOL_FOUND;
    text_add(&id, entry_id(entry).data, entry_id(entry).length);
    if (strcmp(entry_token(entry), TOKEN_BY_ID) != 0)
        text_add_string(&token, entry_token(entry));
    else if (history_find(entry_id(entry), &token) == HISTORY_UNAVAILABLE)
        result = SPOOL_NOT_NOW;
    else if (token.length == 0)
        result = SPOOL_GONE;
    if (result == SPOOL_FOUND && id.length == 0)
        result = read_id(token.data, &id);
    if (result == SPOOL_FOUND)
        text_format(line, "%s %s", token.data, id.data);
    text_free(&token);
    text_free(&id);
    return result;
}

struct export
{
    const char *peer;
    FILE *out;
    json_t *lines;
    long long written, gone;
};

static void export_entry(void *owner, struct entry *entry)
{
    struct export *export = owner;
    struct text line = {0};
    bool is_found = export_line(entry, &line) == SPOOL_FOUND;
    if (is_found && export->out != NULL)
        fprintf(export->out, "%s\n", line.data);
    else if (is_found)
        json_array_append_new(export->lines, field_printable(line.data));
    export->written += is_found;
    export->gone += !is_found;
    text_free(&line);
}

json_t *export_peer(struct offline where, const char *peer, FILE *out)
{
    const char *directory = where.directory;
    struct store *store = NULL;
    struct export export = {peer, out, json_array(), 0, 0};
    int result = store_open_read_only(directory, &store);
    if (result == 0) {
        struct finder *finder = offline_finder(where);
        result = survey_peer(store, finder, peer, export_entry, &export);
        finder_free(finder);
    }
    store_close(store);

    json_t *reply;
    if (result == -EAGAIN)
        reply = result_failure("the files of %s change too fast; pause it, and try again", peer);
    else if (result < 0)
        reply = result_failure("cannot read the backlog in %s: %s", directory, strerror(-result));
    else if (out != NULL && (fflush(out) != 0 || ferror(out)))
        reply = result_failure("cannot write the batch: %s", strerror(errno));
    else
        reply = result_success(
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
    if (answer == HISTORY_STORED && read_id(token.data, &own_id) == SPOOL_FOUND)
        entry = entry_new(&(struct line){.token = text_span(&token),
                                         .id = text_span(&own_id),
                                         .arrived = clock_now()},
                          HOME_JOURNAL, 0);
    text_free(&token);
    text_free(&own_id);
    return entry;
}

int export_finish(struct store *store, struct backlog *backlog)
{
    struct commit commit = {0};
    backlog_free(backlog);
    store_begin_commit(store, &commit);
    commit_run(&commit);
    int result = commit.error;
    commit_finish(&commit, true);
    store_close(store);
    return result;
}

static int save_entries(const char *directory, const char *peer, struct ring *entries)
{
    struct store *store;
    int result = store_open(directory, &store);
    if (result != 0)
        return result;
    struct backlog *backlog = backlog_new(store, peer);
    result = backlog_append(backlog, BACKLOG_WAITING, entries, entries->count);
    int synced = export_finish(store, backlog);
    return result != 0 ? result : synced;
}

json_t *export_resend(const char *directory, const char *peer, struct span ids)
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
        reply = result_failure("cannot open INN's history");
    else if (result < 0)
        reply = result_failure("cannot write to %s: %s", directory, strerror(-result));
    else if (json_array_size(unknown) > 0)
        reply = result_failure("queued %zu articles for %s; %zu are not stored", found, peer,
                               json_array_size(unknown));
    else
        reply = result_success("queued %zu articles for %s", found, peer);
    json_object_update_new(
        reply,
        json_pack("{sI so}", "queued", (json_int_t)(found - entries.count), "not_stored", unknown));
    entries_free(&entries);
    return reply;
}
