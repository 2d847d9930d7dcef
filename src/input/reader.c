#include "outfeed/input/reader.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

enum {
    BYTES_A_PUMP = 512 * 1024
};

void reader_init(struct reader *reader, struct store *store, struct route route, const char *name)
{
    *reader = (struct reader){.store = store, .route = route};
    bookmark_init(&reader->bookmark, store, name);
}

void reader_free(struct reader *reader)
{
    reader_close(reader);
    bookmark_free(&reader->bookmark);
}

static int open_at(struct reader *reader, int directory, const char *path, bool only_if_known)
{
    struct stat status;
    int fd = openat(directory, path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int64_t place = fstat(fd, &status) == 0 && S_ISREG(status.st_mode)
                        ? bookmark_open(&reader->bookmark, fd, only_if_known)
                        : -EISDIR;
    if (place == -ENOENT && !only_if_known)
        place = batch_innfeed_offset(fd);
    if (place < 0) {
        close(fd);
        return (int)place;
    }
    lines_start(&reader->lines, fd, place);
    reader->is_open = true;
    return 0;
}

int reader_open(struct reader *reader, const char *path)
{
    return open_at(reader, AT_FDCWD, path, false);
}

bool reader_open_known(struct reader *reader, const char *path)
{
    return open_at(reader, AT_FDCWD, path, true) == 0;
}

struct search {
    struct reader *reader;
    int directory;
    uint64_t inode;
};

static void try_lost(void *owner, const char *name)
{
    struct search *search = owner;
    struct stat status;
    if (!search->reader->is_open && fstatat(search->directory, name, &status, 0) == 0 &&
        status.st_ino == search->inode)
        open_at(search->reader, search->directory, name, true);
}

bool reader_open_lost(struct reader *reader, const char *directory)
{
    struct search search = {reader, open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
    if (search.directory < 0)
        return false;
    if (bookmark_find(&reader->bookmark, &search.inode))
        file_list(search.directory, try_lost, &search);
    close(search.directory);
    return reader->is_open;
}

void reader_close(struct reader *reader)
{
    if (!reader->is_open)
        return;
    bookmark_close(&reader->bookmark);
    close(reader->lines.fd);
    lines_release(&reader->lines);
    reader->is_open = false;
}

/* Starts again if the file has been emptied in place. False if it is not one that can be read. */
static bool check_file(struct reader *reader)
{
    const char *name = reader->route.origin.name;
    char start[16];
    struct stat status;
    int fd = reader->lines.fd;
    if ((bookmark_is_lost(&reader->bookmark, fd) && reader->lines.offset > 0) ||
        (fstat(fd, &status) == 0 && status.st_size < reader->lines.offset)) {
        log_notice("%s: has been truncated; reading it from its start", name);
        lines_start(&reader->lines, fd, 0);
        bookmark_start_again(&reader->bookmark);
    }
    ssize_t count = reader->lines.offset == 0 ? file_read_at(fd, start, sizeof start, 0) : 0;
    if (count <= 0 || !lines_are_utf16((struct span){start, (size_t)count}))
        return true;
    log_trouble(name, "is in UTF-16, and is left as it is; expected UTF-8 or ASCII");
    return false;
}

enum reader_progress reader_pump(struct reader *reader, bool final)
{
    const struct route *route = &reader->route;
    struct lines *lines = &reader->lines;
    if (!check_file(reader))
        return READER_BLOCKED;

    int64_t now = 0, read_end = -1, start = lines->offset, last_line = 0, last_end = 0;
    enum line_status status = LINE_WHOLE;
    while ((status == LINE_WHOLE || status == LINE_DAMAGED) &&
           lines->offset < start + BYTES_A_PUMP) {
        struct span text;
        status = lines_next(lines, &text);
        /* No line may count as older than it is. */
        if (read_end != lines->offset + (int64_t)lines_held(lines))
            now = clock_now();
        read_end = lines->offset + (int64_t)lines_held(lines);
        if (status == LINE_WHOLE || (status == LINE_END && final && text.length > 0))
            route_line(route, text, now);
        else if (status == LINE_DAMAGED)
            fanout_pass_over(route->fanout, route->origin,
                             "it holds NULs or is longer than 65535 bytes", text);
        else if (status == LINE_FAILED)
            log_trouble(route->origin.name, "cannot read it now: %m; trying again");
        if (status == LINE_WHOLE) {
            last_line = lines->start;
            last_end = lines->offset;
        }
    }
    fanout_flush(route->fanout);
    if (last_end > 0)
        bookmark_move(&reader->bookmark, lines->fd, last_line, last_end);
    if (status == LINE_FAILED)
        return READER_BLOCKED;
    return status == LINE_END ? READER_AT_END : READER_MORE;
}

void reader_add_checkpoint(struct reader *reader, struct commit *commit)
{
    bookmark_save(&reader->bookmark, commit);
}
