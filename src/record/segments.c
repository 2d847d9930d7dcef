#include "outfeed/record/segments.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/ring.h"
#include "outfeed/base/system.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#define PREFIX "outcomes."

/* The record takes none of the last tenth of a disk, or of its last 256 MB if that is less. */
#define RESERVE (INT64_C(256) * 1024 * 1024)

enum {
    FILES_TO_A_LIMIT = 16,
    NAME_SIZE = 32,
};

struct segment {
    int64_t number, size;
};

struct listing {
    int directory;
    struct ring segments; /* oldest first */
    int64_t bytes;
};

int segments_open_directory(int directory, bool make)
{
    int fd = openat(directory, RECORD_DIRECTORY, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT && make &&
        (mkdirat(directory, RECORD_DIRECTORY, 0775) == 0 || errno == EEXIST))
        fd = openat(directory, RECORD_DIRECTORY, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd >= 0 ? fd : -errno;
}

static const char *name_of(int64_t number, char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, PREFIX "%010" PRId64, number);
    return name;
}

static void note_file(void *owner, const char *name)
{
    struct listing *listing = owner;
    struct stat status;
    int64_t number;
    if (!span_starts(span_of(name), PREFIX) ||
        !span_number(span_of(name + strlen(PREFIX)), 10, &number) ||
        fstatat(listing->directory, name, &status, 0) < 0)
        return;
    *(struct segment *)ring_push(&listing->segments, sizeof(struct segment)) =
        (struct segment){number, status.st_size};
    listing->bytes += status.st_size;
}

static bool list(struct listing *listing, int directory, bool make)
{
    *listing = (struct listing){segments_open_directory(directory, make)};
    if (listing->directory >= 0)
        file_list(listing->directory, note_file, listing);
    return listing->directory >= 0;
}

static void close_listing(struct listing *listing)
{
    close(listing->directory);
    ring_free(&listing->segments);
}

static void cut(struct listing *listing, int64_t limit)
{
    char name[NAME_SIZE];
    while (listing->bytes > limit && listing->segments.count > 0) {
        const struct segment *oldest = ring_pop(&listing->segments, sizeof *oldest);
        unlinkat(listing->directory, name_of(oldest->number, name), 0);
        listing->bytes -= oldest->size;
    }
}

void segments_cut(int directory, int64_t limit)
{
    struct listing listing;
    if (!list(&listing, directory, false))
        return;
    cut(&listing, limit);
    close_listing(&listing);
}

static int append_to(const struct listing *listing, int64_t number, struct span blocks)
{
    char name[NAME_SIZE];
    int fd = openat(listing->directory, name_of(number, name),
                    O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0664);
    if (fd < 0)
        return -errno;
    ssize_t count = write(fd, blocks.data, blocks.length);
    int result = count < 0 ? -errno : (size_t)count < blocks.length ? -ENOSPC : 0;
    close(fd);
    return result;
}

int segments_append(int directory, struct span blocks, int64_t limit)
{
    struct listing listing;
    if (!list(&listing, directory, true))
        return listing.directory;
    struct segment last = {1, 0};
    if (listing.segments.count > 0)
        last =
            *(struct segment *)ring_at(&listing.segments, listing.segments.count - 1, sizeof last);

    struct space space = system_space(directory);
    int64_t size = (int64_t)blocks.length, spare = space.free - min64(RESERVE, space.size / 10);
    int64_t room = min64(limit, listing.bytes + spare) - size;
    cut(&listing, room);
    bool is_full = last.size > 0 && last.size + size > limit / FILES_TO_A_LIMIT;
    int result = room >= 0 ? append_to(&listing, last.number + is_full, blocks) : -ENOSPC;
    close_listing(&listing);
    return result;
}

/* A file only grows or goes, so it is safe to map. */
int64_t segments_search(int directory, struct span id,
                        void (*found)(void *owner, const struct recorded *recorded), void *owner)
{
    struct listing listing;
    int64_t first = NEVER;
    if (!list(&listing, directory, false))
        return first;
    while (listing.segments.count > 0) {
        char name[NAME_SIZE];
        const struct segment *segment = ring_pop(&listing.segments, sizeof *segment);
        int fd = openat(listing.directory, name_of(segment->number, name), O_RDONLY | O_CLOEXEC);
        size_t size = (size_t)segment->size;
        char *bytes = fd >= 0 ? mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0) : MAP_FAILED;
        if (bytes != MAP_FAILED) {
            madvise(bytes, size, MADV_WILLNEED);
            first = earlier(first, block_search((struct span){bytes, size}, id, found, owner));
            munmap(bytes, size);
        }
        if (fd >= 0)
            close(fd);
    }
    close_listing(&listing);
    return first;
}
