#include "outfeed/queue/dead_journal.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/lines.h"
#include "outfeed/base/log.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/queue/journal.h"
#include "outfeed/queue/line.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    LINES_A_CALL = 1024
};

struct dead_journal {
    struct store *store;
    char *prefix; /* "journal.ID." */
    struct checkpoint checkpoint;
    struct text names;  /* of its segments, a line each */
    struct span unread; /* of those names */

    char *name; /* of the open segment, or NULL */
    int64_t start;
    struct lines lines;
    int64_t arrived;
};

/* Splits "journal.ID.SUFFIX", where the suffix is a position or says that it is the checkpoint. */
static bool parse_name(const char *name, struct span *id, int64_t *start)
{
    if (!span_starts(span_of(name), JOURNAL_PREFIX))
        return false;
    const char *rest = name + strlen(JOURNAL_PREFIX);
    *id = (struct span){rest, strspn(rest, "0123456789abcdef-")};
    if (memchr(id->data, '-', id->length) == NULL || rest[id->length] != '.')
        return false;
    struct span suffix = span_of(rest + id->length + 1);
    *start = -1;
    return span_is(suffix, JOURNAL_CHECKPOINT) ||
           (suffix.length == 16 && span_number(suffix, 16, start) && *start < NEVER / 2);
}

static void list_id(void *owner, const char *name)
{
    struct text *ids = owner;
    struct span id;
    int64_t start;
    if (!parse_name(name, &id, &start))
        return;
    char *line = memory_format("%.*s\n", SPAN_ARGS(id));
    if (ids->length == 0 || strstr(ids->data, line) == NULL)
        text_add_string(ids, line);
    free(line);
}

int dead_journal_list(struct store *store, struct text *ids)
{
    return file_list(store->directory, list_id, ids);
}

static void list_segment(void *owner, const char *name)
{
    struct dead_journal *dead = owner;
    struct span id;
    int64_t start;
    if (span_starts(span_of(name), dead->prefix) && parse_name(name, &id, &start) && start >= 0)
        text_format(&dead->names, "%s\n", name);
}

int dead_journal_open(struct store *store, const char *id, struct dead_journal **opened)
{
    struct dead_journal *dead = memory_zeroed(sizeof *dead);
    dead->store = store;
    dead->prefix = memory_format(JOURNAL_PREFIX "%s.", id);
    dead->arrived = clock_started();

    char *name = memory_format("%s" JOURNAL_CHECKPOINT, dead->prefix);
    int error = checkpoint_load(&dead->checkpoint, store->directory, name);
    free(name);
    if (error == 0)
        error = file_list(store->directory, list_segment, dead);
    dead->unread = text_span(&dead->names);
    if (error == 0)
        *opened = dead;
    else
        dead_journal_close(dead);
    return error;
}

static void close_segment(struct dead_journal *dead)
{
    if (dead->name != NULL)
        close(dead->lines.fd);
    free(dead->name);
    dead->name = NULL;
}

/* Returns 1, 0 if there is none left, or -errno. */
static int open_segment(struct dead_journal *dead)
{
    struct span rest = dead->unread, line, id;
    if (!span_line(&rest, &line))
        return 0;
    char *name = memory_substring(line.data, line.length);
    int fd = openat(dead->store->directory, name, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        int error = errno;
        free(name);
        if (error == ENOENT)
            dead->unread = rest;
        return error == ENOENT ? 1 : -error;
    }
    dead->unread = rest;
    dead->name = name;
    parse_name(name, &id, &dead->start);
    lines_start(&dead->lines, fd, 0);
    return 1;
}

/* Returns false if the line is damaged. */
static bool add_pending(struct dead_journal *dead, struct span text, struct text *lines)
{
    struct line line;
    if (line_parse_channel(text, &line) != NULL)
        return false;
    const struct mark *others = checkpoint_find(&dead->checkpoint, span_of(JOURNAL_OTHERS));
    size_t before = lines->length;
    for (struct span peer; (peer = span_word(&line.peers)).length > 0;) {
        const struct mark *mark = checkpoint_find(&dead->checkpoint, peer);
        if (mark == NULL)
            mark = others;
        if (!peer_name_is_valid(peer) ||
            (mark != NULL && mark_is_done(mark, dead->start + dead->lines.start)))
            continue;
        if (lines->length == before)
            line_format(&line, lines);
        text_add(lines, " ", 1);
        text_add(lines, peer.data, peer.length);
    }
    if (lines->length > before)
        text_add(lines, "\n", 1);
    return true;
}

static void read_stamp(struct dead_journal *dead, struct span text)
{
    int64_t milliseconds;
    if (span_number(span_after(text, 1), 10, &milliseconds))
        dead->arrived = milliseconds <= clock_now() / MILLISECOND ? milliseconds * MILLISECOND
                                                                  : clock_started();
}

int dead_journal_read(struct dead_journal *dead, struct text *lines, int64_t *arrived)
{
    *arrived = dead->arrived;
    if (dead->name == NULL)
        return open_segment(dead);

    for (int count = 0; count < LINES_A_CALL && lines->length < LINE_LIMIT; count++) {
        struct span text;
        enum line_status status = lines_next(&dead->lines, &text);
        if (status == LINE_FAILED)
            return count > 0 ? 1 : -errno;
        if (status == LINE_WHOLE && text.data[0] == '#' &&
            memchr(text.data, ' ', text.length) == NULL) {
            read_stamp(dead, text);
            break;
        }
        /* A torn last line was never consumed from the input, so it is no loss. */
        if (status == LINE_WHOLE ? !add_pending(dead, text, lines)
                                 : status == LINE_DAMAGED || text.length > 0)
            log_trouble(dead->name, "damaged at byte %lld; every whole line is still sent",
                        (long long)dead->lines.start);
        if (status == LINE_END) {
            close_segment(dead);
            break;
        }
    }
    return 1;
}

void dead_journal_remove(struct dead_journal *dead, struct commit *commit)
{
    struct text names = {0};
    text_format(&names, "%.*s%s" JOURNAL_CHECKPOINT "\n", SPAN_ARGS(text_span(&dead->names)),
                dead->prefix);
    for (struct span rest = text_span(&names), line; span_line(&rest, &line);) {
        char *name = memory_substring(line.data, line.length);
        commit_unlink(commit, dead->store->directory, name);
        free(name);
    }
    text_free(&names);
}

void dead_journal_close(struct dead_journal *dead)
{
    close_segment(dead);
    lines_release(&dead->lines);
    checkpoint_free(&dead->checkpoint);
    text_free(&dead->names);
    free(dead->prefix);
    free(dead);
}
