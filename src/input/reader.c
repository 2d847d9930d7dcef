#include "outfeed/input/reader.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/feed/keeper.h"
#include "outfeed/queue/batch.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    BYTES_A_PUMP = 512 * 1024,
    SAMPLE_SIZE = 256,
};

void reader_init(struct reader *reader, struct store *store, struct route route, const char *name)
{
    *reader = (struct reader){
        store, route, memory_format("input.%016" PRIx64 ".checkpoint", span_hash(span_of(name)))};
}

void reader_free(struct reader *reader)
{
    reader_close(reader);
    free(reader->checkpoint);
}

/* An inode's number is soon used again, so its birth and the first line are part of its name. */
static void identify(int fd, char identity[64])
{
    char start[SAMPLE_SIZE];
    struct statx status = {0};
    ssize_t count = file_read_at(fd, start, sizeof start, 0);
    struct span sample = {start, count > 0 ? (size_t)count : 0}, first = sample;
    identity[0] = '\0';
    if ((span_line(&sample, &first) || count == SAMPLE_SIZE) &&
        statx(fd, "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &status) == 0)
        snprintf(identity, 64, "%" PRIx64 "-%" PRIx64 "-%" PRIx64, (uint64_t)status.stx_ino,
                 (uint64_t)status.stx_btime.tv_sec << 30 | status.stx_btime.tv_nsec,
                 span_hash(first));
}

/* Where the checkpoint has the file: 0 or more, -ENOENT if nowhere, or another -errno. */
static int64_t find_place(const struct reader *reader, const char *identity, bool only_current)
{
    struct checkpoint checkpoint = {0};
    int64_t place = checkpoint_load(&checkpoint, reader->store->directory, reader->checkpoint);
    const struct mark *mark = checkpoint_find(&checkpoint, span_of(identity));
    char *former = memory_format("former-%s", identity);
    if (mark == NULL && !only_current)
        mark = checkpoint_find(&checkpoint, span_of(former));
    if (place == 0)
        place = mark != NULL ? mark->next : -ENOENT;
    free(former);
    checkpoint_free(&checkpoint);
    return place;
}

static int open_at(struct reader *reader, int directory, const char *path, bool only_if_known)
{
    struct stat status;
    int fd = openat(directory, path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int64_t place = -EISDIR;
    if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode)) {
        identify(fd, reader->identity);
        place = find_place(reader, reader->identity, only_if_known);
    }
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

struct search {
    struct reader *reader;
    int directory;
};

static void try_lost(void *owner, const char *name)
{
    struct search *search = owner;
    struct stat status;
    if (!search->reader->is_open && fstatat(search->directory, name, &status, 0) == 0 &&
        S_ISREG(status.st_mode))
        open_at(search->reader, search->directory, name, true);
}

bool reader_open_lost(struct reader *reader, const char *directory)
{
    struct search search = {reader, open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
    if (search.directory < 0)
        return false;
    if (faccessat(reader->store->directory, reader->checkpoint, F_OK, 0) == 0)
        file_list(search.directory, try_lost, &search);
    close(search.directory);
    return reader->is_open;
}

void reader_close(struct reader *reader)
{
    if (!reader->is_open)
        return;
    memcpy(reader->former, reader->identity, sizeof reader->former);
    reader->former_end = reader->lines.offset;
    close(reader->lines.fd);
    lines_release(&reader->lines);
    reader->is_open = false;
}

static void write_checkpoint(struct reader *reader)
{
    struct master *master = reader->route.master;
    struct text content = {0};
    if (reader->identity[0] == '\0')
        return;
    checkpoint_add(&content, reader->identity, &(struct mark){.next = reader->lines.offset});
    if (reader->former[0] != '\0') {
        char *former = memory_format("former-%s", reader->former);
        checkpoint_add(&content, former, &(struct mark){.next = reader->former_end});
        free(former);
    }
    checkpoint_seal(&content);
    commit_write(keeper_receipts(master->keeper), master->store->directory, reader->checkpoint,
                 text_span(&content));
    text_free(&content);
}

/* Starts again if the file has been emptied in place. False if it is not one that can be read. */
static bool check_file(struct reader *reader)
{
    char identity[sizeof reader->identity], start[16];
    struct stat status;
    int fd = reader->lines.fd;
    identify(fd, identity);
    bool replaced = reader->identity[0] != '\0' && identity[0] != '\0' &&
                    strcmp(identity, reader->identity) != 0;
    if (replaced || (fstat(fd, &status) == 0 && status.st_size < reader->lines.offset)) {
        log_notice("%s: has been truncated; reading it from its start", reader->route.source);
        lines_start(&reader->lines, fd, 0);
    }
    memcpy(reader->identity, identity, sizeof identity);

    ssize_t count = reader->lines.offset == 0 ? file_read_at(fd, start, sizeof start, 0) : 0;
    if (count <= 0 || !lines_are_utf16((struct span){start, (size_t)count}))
        return true;
    log_trouble(reader->route.source,
                "is in UTF-16, and is left as it is; expected UTF-8 or ASCII");
    return false;
}

enum reader_progress reader_pump(struct reader *reader, bool final)
{
    struct master *master = reader->route.master;
    if (!master_has_room(master) || !check_file(reader))
        return READER_BLOCKED;

    int64_t now = clock_now(), start = reader->lines.offset;
    enum line_status status = LINE_WHOLE;
    struct span text;
    while (status < LINE_END && reader->lines.offset < start + BYTES_A_PUMP) {
        status = lines_next(&reader->lines, &text);
        if (status == LINE_WHOLE || (status == LINE_END && final && text.length > 0))
            route_line(&reader->route, text, now);
        else if (status == LINE_DAMAGED)
            master_pass_over(master, reader->route.source,
                             "it holds NULs or is longer than 65535 bytes", text);
        else if (status == LINE_FAILED)
            log_trouble(reader->route.source, "cannot read it now: %m; trying again");
    }
    master_flush(master);
    if (reader->lines.offset > start)
        write_checkpoint(reader);
    if (status == LINE_FAILED)
        return READER_BLOCKED;
    return status == LINE_END ? READER_AT_END : READER_MORE;
}
