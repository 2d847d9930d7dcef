#include "outfeed/queue/store.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/* Empty: a claim is a lock on one byte of it. Not "*.lock", which news.daily reads pids from. */
#define CLAIMS_FILE "outfeed.claims"

/* From this byte on, each user locks the one that stands for the time at which it came. */
#define ARRIVALS (INT64_C(1) << 62)

int store_open_to_look(const char *path, struct store **store)
{
    int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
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
        result = store_open_to_look(path, store);
    if (result != 0)
        return result;

    (*store)->claims =
        openat((*store)->directory, CLAIMS_FILE, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0664);
    if ((*store)->claims < 0) {
        result = -errno;
        store_close(*store);
        *store = NULL;
        return result;
    }

    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    (*store)->opened = now.tv_sec * SECOND + now.tv_nsec / 1000;
    fcntl((*store)->claims, F_OFD_SETLK,
          &(struct flock){.l_type = F_RDLCK, .l_start = ARRIVALS + (*store)->opened, .l_len = 1});

    /* The directory itself may be new. */
    int parent = openat((*store)->directory, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (parent >= 0) {
        commit_sync(&(*store)->gathered, parent);
        close(parent);
    }
    return 0;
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

static struct flock byte_for(const char *kind, const char *name, short type)
{
    char *key = memory_format("%s/%s", kind, name);
    for (char *c = key; *c != '\0'; c++)
        *c = (char)tolower((unsigned char)*c);
    struct flock byte = {
        .l_type = type, .l_start = (off_t)(span_hash(span_of(key)) >> 2), .l_len = 1};
    free(key);
    return byte;
}

bool store_claim(struct store *store, const char *kind, const char *name)
{
    struct flock byte = byte_for(kind, name, F_WRLCK);
    return fcntl(store->claims, F_OFD_SETLK, &byte) == 0;
}

void store_unclaim(struct store *store, const char *kind, const char *name)
{
    struct flock byte = byte_for(kind, name, F_UNLCK);
    fcntl(store->claims, F_OFD_SETLK, &byte);
}

static bool is_locked(const struct store *store, struct flock range)
{
    return fcntl(store->claims, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
}

bool store_is_claimed_elsewhere(const struct store *store, const char *kind, const char *name)
{
    return is_locked(store, byte_for(kind, name, F_WRLCK));
}

bool store_has_newer_user(const struct store *store)
{
    return is_locked(store,
                     (struct flock){.l_type = F_WRLCK, .l_start = ARRIVALS + store->opened + 1});
}

int store_create(struct store *store, const char *name)
{
    int fd = openat(store->directory, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0664);
    if (fd < 0)
        return -errno;
    store->names_changed = true;
    return fd;
}

int store_append(int fd, struct span bytes, int64_t size)
{
    int result = file_write_at(fd, bytes, size);
    if (result < 0 && ftruncate(fd, size) < 0)
        log_trouble("ME", "cannot undo a failed write: %m; some articles may be offered twice");
    return result;
}

void store_begin_commit(struct store *store, struct commit *commit)
{
    if (store->names_changed)
        commit_sync(&store->gathered, store->directory);
    store->names_changed = false;
    commit_merge(commit, &store->gathered);
    if (store->broken)
        commit->error = -EIO;
    store->commits_begun++;
}

void store_note_failure(struct store *store, int error)
{
    if (error != 0 && !store->broken)
        log_error("ME cannot sync files in %s: %s; starting again from the journal", store->path,
                  strerror(-error));
    store->broken |= error != 0;
}

void store_end_commit(struct store *store, struct commit *commit)
{
    store_note_failure(store, commit->error);
    if (!store->broken)
        store->commits_done = store->commits_begun;
    commit_finish(commit, true);
}
