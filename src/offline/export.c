#include "outfeed/offline/export.h"

#include "outfeed/base/file.h"
#include "outfeed/offline/lookup.h"
#include "outfeed/report/result.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

enum {
    WRITE_SIZE = 64 * 1024
};

enum spool_result export_line(const struct entry *entry, struct text *line, struct text *cause)
{
    bool has_token = strcmp(entry_token(entry), TOKEN_BY_ID) != 0;
    if (has_token && entry->id_length > 0) {
        text_format(line, "%s %.*s", entry_token(entry), SPAN_ARGS(entry_id(entry)));
        return SPOOL_FOUND;
    }

    struct lookup lookup = {0};
    enum spool_result result = has_token ? lookup_by_token(&lookup, entry_token(entry), NULL)
                                         : lookup_by_id(&lookup, entry_id(entry));
    if (result == SPOOL_FOUND)
        text_format(line, "%s %.*s", lookup.token.data, SPAN_ARGS(lookup.id));
    else if (result != SPOOL_GONE && cause->length == 0)
        text_add_string(cause, lookup.fetch.cause.data);
    lookup_free(&lookup);
    return result;
}

static void note_error(struct export *export, bool has_failed)
{
    if (has_failed && export->error == 0)
        export->error = -errno;
}

/* An export that was cut short may have left half a line. */
static bool ends_within_line(const char *path)
{
    struct stat status;
    char last = '\n';
    int fd = stat(path, &status) == 0 && S_ISREG(status.st_mode) && status.st_size > 0
                 ? open(path, O_RDONLY | O_CLOEXEC)
                 : -1;
    if (fd >= 0) {
        file_read_at(fd, &last, 1, status.st_size - 1);
        close(fd);
    }
    return last != '\n';
}

void export_begin(struct export *export, const char *path, bool as_list)
{
    *export = (struct export){.path = path, .fd = -1};
    if (path == NULL && as_list) {
        export->lines = json_array();
        return;
    }
    export->fd =
        path != NULL ? open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0666) : STDOUT_FILENO;
    note_error(export, export->fd < 0);
    if (path != NULL && ends_within_line(path))
        text_add_string(&export->unwritten, "\n");
}

static void write_lines(struct export *export)
{
    for (struct span rest = text_span(&export->unwritten); rest.length > 0 && export->error == 0;) {
        ssize_t count = write(export->fd, rest.data, rest.length);
        note_error(export, count < 0 && errno != EINTR);
        rest = span_after(rest, count > 0 ? (size_t)count : 0);
    }
    text_clear(&export->unwritten);
}

static void export_entry(void *owner, struct span peer, struct entry *entry)
{
    struct export *export = owner;
    struct text line = {0};
    (void)peer;
    enum spool_result result = export_line(entry, &line, &export->cause);
    if (result == SPOOL_FOUND && export->lines != NULL)
        json_array_append_new(export->lines, field_printable(line.data));
    else if (result == SPOOL_FOUND)
        text_format(&export->unwritten, "%s\n", line.data);
    if (export->unwritten.length >= WRITE_SIZE)
        write_lines(export);
    export->written += result == SPOOL_FOUND;
    export->gone += result == SPOOL_GONE;
    export->unreadable += result != SPOOL_FOUND && result != SPOOL_GONE;
    text_free(&line);
}

int export_add(struct export *export, struct offline where, const char *peer)
{
    return export->error != 0 ? 0
                              : offline_walk(where, (struct walk){.only_peer = peer,
                                                                  .is_exact = true,
                                                                  .entry = export_entry,
                                                                  .owner = export});
}

/* A pipe or a terminal cannot be synced. */
static void finish_writing(struct export *export)
{
    write_lines(export);
    note_error(export, fdatasync(export->fd) < 0 && errno != EINVAL && errno != EROFS);
    if (export->path == NULL)
        return;
    note_error(export, close(export->fd) < 0);
    int named = export->error == 0 ? file_sync_name(export->path) : 0;
    if (named != -EACCES && export->error == 0) /* its directory need not be readable */
        export->error = named;
}

json_t *export_end(struct export *export, const char *peer)
{
    if (export->fd >= 0)
        finish_writing(export);

    json_t *result;
    if (export->error != 0)
        result =
            result_failure("cannot write %s: %s", export->path != NULL ? export->path : "the batch",
                           strerror(-export->error));
    else if (export->unreadable > 0)
        result = result_failure("exported %" PRId64 " entries for %s, but %" PRId64
                                " more could not be read: %s",
                                export->written, peer, export->unreadable, export->cause.data);
    else
        result = result_success("exported %" PRId64 " entries for %s; %" PRId64
                                " more could not be found in the spool",
                                export->written, peer, export->gone);
    json_object_set_new(result, "exported", json_integer(export->error == 0 ? export->written : 0));
    if (export->lines != NULL)
        json_object_set_new(result, "entries", export->lines);
    text_free(&export->unwritten);
    text_free(&export->cause);
    return result;
}
