#include "outfeed/recover/directory_takeover.h"

#include "outfeed/base/file.h"
#include "outfeed/queue/backlog_files.h"
#include "outfeed/queue/journal.h"
#include "outfeed/recover/abandoned_directories.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define DRAFT_NAME "outfeed.incoming"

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
    move->moved += result == 0 && abandoned_file_has_articles(name);
    if (result < 0 && result != -EEXIST)
        move->error = result;
}

int directory_takeover_run(const char *from, const char *to,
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
