#include "outfeed/recover/directory_takeover.h"

#include "outfeed/base/file.h"
#include "outfeed/queue/backlog_files.h"
#include "outfeed/queue/gate.h"
#include "outfeed/queue/journal.h"
#include "outfeed/queue/piece.h"
#include "outfeed/recover/abandoned_directories.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct move {
    const char *from, *to;
    bool (*is_wanted)(void *owner, struct span peer);
    void *owner;
    int moved, error;
    int64_t least_stamp; /* for an .R file, and those after it for the others; 0 to keep theirs */
    int64_t stamps_used;
    char *last_path; /* that a file has moved to, or NULL */
};

/* Only one process at a time takes over a directory, so the draft is named after that. */
static int copy_across(const struct move *move, const char *path, const char *new_path)
{
    if (access(new_path, F_OK) == 0)
        return -EEXIST;

    struct gate gate = {0};
    char *draft_path =
        memory_format("%s/outfeed.incoming.%016" PRIx64, move->to, span_hash(span_of(move->from)));
    struct draft *draft = gate_add_draft(&gate, draft_path);
    int result = gate_copy_original(&gate, draft, path);
    if (result == 0)
        result = gate_publish(&gate, draft, new_path);
    if (result == 0)
        result = gate_remove_originals(&gate);
    gate_free(&gate);
    free(draft_path);
    return result;
}

static int move_file(struct move *move, const char *name, const char *new_name)
{
    char *path = path_join(move->from, name);
    free(move->last_path);
    move->last_path = path_join(move->to, new_name);
    int result = file_move(AT_FDCWD, path, AT_FDCWD, move->last_path);
    if (result == -EXDEV)
        result = copy_across(move, path, move->last_path);
    free(path);
    return result;
}

/* An .R file goes first, and from its start: that only repeats offers. */
static int move_backlog(struct move *move, const char *name, struct span peer)
{
    const char *suffix = name + peer.length + 1;
    int64_t stamp = 1;
    span_number(span_of(suffix + (suffix[0] == 'R' ? 1 : 2)), 16, &stamp);
    if (move->least_stamp != 0)
        stamp = move->least_stamp + (suffix[0] == 'R' ? 0 : ++move->stamps_used);
    int result = -EEXIST;
    for (; result == -EEXIST; stamp++) {
        char *new_name = memory_format("%.*s.%c.%08" PRIx64, SPAN_ARGS(peer),
                                       suffix[0] == 'R' ? 'B' : suffix[0], (uint64_t)stamp);
        result = move_file(move, name, new_name);
        free(new_name);
    }
    return result;
}

/* It stops at the first failure. A journal's later segment that came ahead of an earlier one would
 * get a checkpoint which covers both. */
static void move_if_wanted(void *owner, const char *name)
{
    struct move *move = owner;
    struct span part;
    int64_t start;
    int result;
    if (move->error != 0)
        return;
    if (backlog_parse_name(name, &part) && move->is_wanted(move->owner, part))
        result = move_backlog(move, name, part);
    else if (journal_parse_name(name, &part, &start) || span_starts(span_of(name), PIECE_PREFIX))
        result = move_file(move, name, name);
    else
        return;
    move->moved += result == 0 && abandoned_file_has_articles(name);
    if (result < 0 && result != -EEXIST)
        move->error = result;
}

static void raise_stamp(void *least, const char *name)
{
    struct span peer;
    int64_t stamp;
    if (backlog_parse_name(name, &peer) && span_number(span_of(strrchr(name, '.') + 1), 16, &stamp))
        *(int64_t *)least = max64(*(int64_t *)least, stamp + 1);
}

static int find_least_stamp(const char *directory, int64_t *least)
{
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    *least = clock_now() / SECOND;
    int result = file_list(fd, raise_stamp, least);
    close(fd);
    return result;
}

int directory_takeover_run(const char *from, const char *to, bool is_newer,
                           bool (*is_wanted)(void *owner, struct span peer), void *owner)
{
    struct store *store;
    int result = store_is_in_use(from, NULL) ? -EBUSY : store_open(from, &store);
    if (result != 0)
        return result;
    struct move move = {from, to, is_wanted, owner};
    result = store_claim_all(store) ? 0 : -EBUSY;
    if (result == 0 && is_newer)
        result = find_least_stamp(to, &move.least_stamp);
    int mark = result == 0 ? store_create(store, ABANDONED_MARK) : -1;
    if (mark >= 0)
        close(mark);
    if (result == 0)
        result = file_list(store->directory, move_if_wanted, &move);
    if (move.moved > 0)
        file_sync_name(move.last_path);
    free(move.last_path);
    store_close(store);
    return result < 0 ? result : move.error < 0 ? move.error : move.moved;
}
