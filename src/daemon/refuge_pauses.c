#include "outfeed/daemon/refuge_pauses.h"

#include "outfeed/base/file.h"
#include "outfeed/peer/pause.h"
#include "outfeed/recover/abandoned_directories.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    REASON_LIMIT = 4096
};

struct copying {
    int from, to;
};

static int open_directory(const char *path)
{
    return open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

static void copy_pause(void *owner, const char *name)
{
    const struct copying *copying = owner;
    struct span peer;
    struct text reason = {0};
    if (pause_parse_name(name, &peer) && file_load(copying->from, name, REASON_LIMIT, &reason) == 0)
        file_replace(copying->to, name, text_span(&reason));
    text_free(&reason);
}

static void remove_ended_pause(void *owner, const char *name)
{
    const struct copying *copying = owner;
    struct span peer;
    if (pause_parse_name(name, &peer) && faccessat(copying->from, name, F_OK, 0) < 0 &&
        errno == ENOENT)
        unlinkat(copying->to, name, 0);
}

static void copy_pauses(const char *from, const char *to, bool ends_others)
{
    struct copying copying = {.from = open_directory(from), .to = open_directory(to)};
    if (copying.from >= 0 && copying.to >= 0) {
        file_list(copying.from, copy_pause, &copying);
        if (ends_others)
            file_list(copying.to, remove_ended_pause, &copying);
    }
    if (copying.from >= 0)
        close(copying.from);
    if (copying.to >= 0)
        close(copying.to);
}

void refuge_pauses_carry(const char *from, const char *to)
{
    copy_pauses(from, to, false);
}

/* The refuge is made only for a pause, and goes again if it holds nothing else. */
static void copy_to_refuge(const char *directory, bool has_pauses)
{
    char *paths[REFUGES];
    bool is_done = false;
    abandoned_name_refuges(directory, paths);
    for (size_t i = 0; i < REFUGES; i++) {
        if (!is_done && paths[i] != NULL && has_pauses)
            mkdir(paths[i], 0755);
        if (!is_done && paths[i] != NULL && abandoned_may_trust(paths[i])) {
            copy_pauses(directory, paths[i], true);
            unlinkat(AT_FDCWD, paths[i], AT_REMOVEDIR);
            is_done = true;
        }
        free(paths[i]);
    }
}

void refuge_pauses_update(struct refuge_pauses *pauses, const struct roster *roster,
                          const char *directory)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < roster_awake_count(roster); i++) {
        const struct peer *peer = roster_awake_at(roster, i);
        hash += peer_state(peer) == PEER_PAUSED ? span_hash(span_of(peer_name(peer))) : 0;
    }
    if (!pauses->has_copied || hash != pauses->copied)
        copy_to_refuge(directory, hash != 0);
    *pauses = (struct refuge_pauses){.copied = hash, .has_copied = true};
}
