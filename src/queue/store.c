#include "outfeed/queue/store.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/process.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TRIAL_FILE "outfeed.trial"

#define UNREADABLE_LIMIT INT64_C(10000000)

#define INSTANCE_KIND "instance"

#define WRITE_RETRY (200 * MILLISECOND)
#define RECOVERY_TIME (2 * SECOND)

/* From this byte on, each user locks the one that stands for its rank. */
#define ARRIVALS (INT64_C(1) << 62)

enum {
    GATHERED_LIMIT = 8
};

int store_open_read_only(const char *path, struct store **store)
{
    int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0 && errno == ENOENT)
        directory = open("/dev/null", O_RDONLY | O_CLOEXEC); /* in which no name is found */
    if (directory < 0)
        return -errno;
    *store = memory_zeroed(sizeof **store);
    **store = (struct store){.path = memory_string(path), .directory = directory, .claims = -1};
    return 0;
}

int store_open(const char *path, struct store **store)
{
    int result = file_make_directory(path);
    if (result == 0)
        result = store_open_read_only(path, store);
    if (result != 0)
        return result;

    (*store)->claims =
        openat((*store)->directory, STORE_CLAIMS, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0664);
    result = (*store)->claims < 0 ? -errno : file_check_locks((*store)->claims);
    if (result < 0) {
        store_close(*store);
        *store = NULL;
        return result;
    }

    /* The directory itself may be new. */
    int parent = openat((*store)->directory, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (parent >= 0) {
        commit_sync(&(*store)->gathered, parent);
        close(parent);
    }
    return 0;
}

static void explain_locks(const char *claims, const char *directory, struct text *cause)
{
    int fd =
        open(access(claims, F_OK) == 0 ? claims : directory, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return;
    int result = file_check_locks(fd);
    if (result < 0)
        text_format(cause, "cannot lock files in %s: %s; choose a file system that has locks",
                    directory, strerror(-result));
    close(fd);
}

bool store_explain(const char *path, struct text *cause)
{
    char *claims = path_join(path, STORE_CLAIMS), *place = memory_string(path);
    struct stat status;
    for (char *slash; stat(place, &status) < 0 && errno == ENOENT &&
                      (slash = strrchr(place, '/')) != NULL && slash > place;)
        *slash = '\0';
    if (access(place, F_OK) == 0 && !S_ISDIR(status.st_mode))
        text_format(cause, "%s is no directory", place);
    else if (access(place, R_OK | W_OK | X_OK) < 0)
        text_format(cause,
                    strcmp(place, path) == 0 ? "cannot write to %s: %s" : "cannot make %s: %s",
                    path, strerror(errno));
    else if (access(claims, R_OK | W_OK) < 0 && errno != ENOENT)
        text_format(cause, "cannot open %s: %s; give it to the user that outfeed runs as", claims,
                    strerror(errno));
    else
        explain_locks(claims, place, cause);
    free(claims);
    free(place);
    return cause->length > 0;
}

void store_close(struct store *store)
{
    if (store == NULL)
        return;
    commit_finish(&store->gathered, false);
    if (store->claims >= 0)
        close(store->claims);
    close(store->directory);
    free(store->path);
    free(store);
}

static void remove_name(void *owner, const char *name)
{
    int directory = *(int *)owner;
    if (strcmp(name, STORE_CLAIMS) == 0 || unlinkat(directory, name, 0) == 0)
        return;

    int below = openat(directory, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (below >= 0) {
        file_list(below, remove_name, &below);
        close(below);
        unlinkat(directory, name, AT_REMOVEDIR);
    }
}

void store_empty_scratch(struct store *store)
{
    file_list(store->directory, remove_name, &store->directory);
}

void store_remove_scratch(struct store *store)
{
    store_empty_scratch(store);
    unlinkat(store->directory, STORE_CLAIMS, 0);
    unlinkat(AT_FDCWD, store->path, AT_REMOVEDIR);
    store_close(store);
}

static int64_t byte_for(const char *kind, const char *name)
{
    char *key = memory_format("%s/%s", kind, name);
    int64_t offset = (int64_t)(span_hash_nocase(span_of(key)) >> 2);
    free(key);
    return offset;
}

bool store_claim(struct store *store, const char *kind, const char *name)
{
    return file_lock_byte(store->claims, byte_for(kind, name), F_WRLCK);
}

void store_unclaim(struct store *store, const char *kind, const char *name)
{
    file_lock_byte(store->claims, byte_for(kind, name), F_UNLCK);
}

bool store_is_claimed_elsewhere(const struct store *store, const char *kind, const char *name)
{
    return file_is_locked(store->claims, byte_for(kind, name), 1);
}

bool store_claim_all(struct store *store)
{
    return file_lock_all(store->claims);
}

static int open_claims(const char *path)
{
    char *name = path_join(path, STORE_CLAIMS);
    int fd = open(name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    free(name);
    return fd;
}

bool store_is_in_use(const char *path, const char *instance)
{
    int fd = open_claims(path);
    bool is_in_use =
        fd >= 0 &&
        file_is_locked(fd, instance != NULL ? byte_for(INSTANCE_KIND, instance) : ARRIVALS,
                       instance != NULL);
    if (fd >= 0)
        close(fd);
    return is_in_use;
}

bool store_exists(const char *path)
{
    int fd = open_claims(path);
    return fd >= 0 && close(fd) == 0;
}

/* Processes need not get this far in the order in which innd started them, so the kernel is asked.
 * Its clock is coarse, and the pid breaks a tie. */
void store_join(struct store *store, int64_t parent, const char *instance)
{
    file_lock_byte(store->claims, byte_for(INSTANCE_KIND, instance), F_RDLCK);
    int64_t start = process_start(parent);
    store->rank = start > 0 ? start + parent % (10 * MILLISECOND) : clock_since_boot();
    file_lock_byte(store->claims, ARRIVALS + store->rank, F_RDLCK);
}

bool store_has_newer_user(const struct store *store)
{
    return file_is_locked(store->claims, ARRIVALS + store->rank + 1, 0);
}

void store_begin_scan(struct store *store)
{
    store->scans++;
}

void store_request_scan(struct store *store)
{
    if (store->scan_timer != NULL)
        timer_advance(store->scan_timer, 0);
}

void store_set_scan_timer(struct store *store, struct timer *timer)
{
    store->scan_timer = timer;
}

int store_create(struct store *store, const char *name)
{
    int fd = openat(store->directory, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0664);
    if (fd < 0)
        return -errno;
    store_note_names(store);
    return fd;
}

void store_cut_back(int fd, int64_t size)
{
    if (ftruncate(fd, size) < 0)
        log_trouble("ME", "cannot undo a failed write: %m; some articles may be offered twice");
}

int store_append(int fd, struct span bytes, int64_t size)
{
    int result = file_write_at(fd, bytes, size);
    if (result < 0)
        store_cut_back(fd, size);
    return result;
}

void store_keep_unreadable(struct store *store, struct span line)
{
    struct stat status;
    int fd = line.length > 0 && store->unreadable_size < UNREADABLE_LIMIT
                 ? openat(store->directory, STORE_UNREADABLE,
                          O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0664)
                 : -1;
    if (fd < 0)
        return;
    struct text copy = {0};
    text_format(&copy, "%.*s\n", SPAN_ARGS(line));
    store->unreadable_size = fstat(fd, &status) == 0 ? status.st_size : 0;
    if (store->unreadable_size < UNREADABLE_LIMIT && write(fd, copy.data, copy.length) < 0)
        log_trouble(store->path, "cannot add to " STORE_UNREADABLE ": %m");
    else if (store->unreadable_size < UNREADABLE_LIMIT)
        log_trouble(store->path, "lines that name no article are kept in " STORE_UNREADABLE);
    text_free(&copy);
    close(fd);
}

void store_note_names(struct store *store)
{
    store->names_changed = true;
    store_expect_tick(store);
}

uint64_t store_note_copies(struct store *store)
{
    store->has_copies = true;
    store_expect_tick(store);
    return store_next_commit_number(store);
}

static void note_failure(struct store *store)
{
    if (store->write_error == 0 && store->sync_error == 0)
        store->failing_since = clock_now();
}

void store_note_write(struct store *store, int result)
{
    if (result < 0) {
        if (store->write_error == 0)
            log_trouble(store->path,
                        "cannot write there: %s; feeding from memory until that is mended",
                        strerror(-result));
        note_failure(store);
        store->write_error = result;
        store->write_failed_at = clock_now();
    } else if (store->write_error != 0 && clock_now() > store->write_failed_at + RECOVERY_TIME) {
        log_notice("%s: can be written again", store->path);
        store->write_error = 0;
    }
}

bool store_may_write(const struct store *store)
{
    return store->write_error == 0 || clock_now() > store->write_failed_at + WRITE_RETRY;
}

bool store_can_sync(const struct store *store)
{
    return store->sync_error == 0 ? store->commits_done > 0 : store->syncs_again;
}

int store_error(const struct store *store)
{
    if (store->write_error != 0 && clock_now() <= store->write_failed_at + RECOVERY_TIME)
        return store->write_error;
    return store->sync_error;
}

int64_t store_time_failing(const struct store *store)
{
    return store_error(store) != 0 ? clock_now() - store->failing_since : 0;
}

struct commit *store_next_commit(struct store *store)
{
    store_expect_tick(store);
    return &store->gathered;
}

uint64_t store_next_commit_number(const struct store *store)
{
    return store->commits_begun + 1;
}

bool store_is_safe(const struct store *store, uint64_t number)
{
    return store->commits_done >= number;
}

void store_hurry(struct store *store)
{
    if (store->commit_timer != NULL)
        timer_advance(store->commit_timer, 0);
}

void store_expect_tick(struct store *store)
{
    if (!store->expects_tick && store->tick_timer != NULL)
        timer_advance(store->tick_timer, clock_now() + TICK_TIME);
    store->expects_tick = true;
}

void store_tick_early(struct store *store)
{
    if (store->tick_timer != NULL && clock_now() >= store->last_tick + TICK_TIME)
        timer_advance(store->tick_timer, 0);
}

void store_end_tick(struct store *store, int64_t next)
{
    store->last_tick = clock_now();
    store->expects_tick = false;
    timer_set(store->tick_timer, next);
}

void store_set_commit_timers(struct store *store, struct timer *hurry, struct timer *tick)
{
    store->commit_timer = hurry;
    store->tick_timer = tick;
}

bool store_is_congested(const struct store *store)
{
    return store->commit_timer != NULL && store->gathered.steps.count >= GATHERED_LIMIT;
}

bool store_is_at_rest(const struct store *store)
{
    return !store->has_copies && !store->names_changed && store->gathered.steps.count == 0 &&
           store_error(store) == 0;
}

/* A file that has failed to sync once may seem to work ever after, so a new one is tried. */
static void add_trial(struct store *store, struct commit *commit)
{
    int fd =
        openat(store->directory, TRIAL_FILE, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0664);
    if (fd < 0)
        return;
    unlinkat(store->directory, TRIAL_FILE, 0);
    file_write_at(fd, span_of("\n"), 0);
    commit_sync(commit, fd);
    close(fd);
}

void store_begin_commit(struct store *store, struct commit *commit)
{
    if (store->names_changed)
        commit_sync(commit, store->directory);
    store->names_changed = store->has_copies = false;
    commit_merge(commit, &store->gathered);
    commit->only_syncs = store->sync_error != 0;
    if (commit->only_syncs || (store->commits_begun == 0 && store->commit_timer != NULL))
        add_trial(store, commit);
    store->commits_begun++;
}

void store_note_sync(struct store *store, int error)
{
    if (error != 0 && store->sync_error == 0) {
        log_error("ME cannot sync files in %s: %s; starting again from the journal", store->path,
                  strerror(-error));
        note_failure(store);
        store->sync_error = error;
    }
}

void store_end_commit(struct store *store, struct commit *commit)
{
    store->commits_ended = store->commits_begun;
    if (commit->only_syncs)
        store->syncs_again = commit->error == 0;
    else if (commit->error == 0)
        store->commits_done = store->commits_begun;
    store_note_sync(store, commit->error);
    commit_finish(commit, true);
}

int store_commit_now(struct store *store)
{
    struct commit commit = {0};
    store_begin_commit(store, &commit);
    commit_run(&commit);
    int result = commit.error;
    commit_finish(&commit, true);
    return result;
}
