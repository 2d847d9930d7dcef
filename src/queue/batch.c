#include "outfeed/queue/batch.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SAMPLE_SIZE = 1024,
    DAMAGE_A_CALL = 256,
};

static int load_checkpoint(struct batch *batch, int directory)
{
    struct checkpoint checkpoint = {0};
    char *name = memory_format("%s" BATCH_CHECKPOINT, batch->name);
    int result = checkpoint_load(&checkpoint, directory, name);
    const struct mark *mark = checkpoint_find(&checkpoint, span_of(batch->identity));
    if (mark != NULL && mark->next <= batch->size) {
        batch->resume.next = mark->next;
        for (size_t i = 0; i < mark->open.count; i++)
            mark_add_open(&batch->resume, mark_open_at(mark, i));
    }
    checkpoint_free(&checkpoint);
    free(name);
    return result;
}

static int identify(struct batch *batch, int fd)
{
    struct stat status;
    char start[SAMPLE_SIZE];
    if (fstat(fd, &status) < 0)
        return -errno;
    if (!S_ISREG(status.st_mode))
        return -EISDIR;
    ssize_t count = file_read_at(fd, start, sizeof start, 0);
    if (count < 0)
        return (int)count;

    batch->inode = status.st_ino;
    batch->size = status.st_size;
    batch->modified = file_modified(&status);
    snprintf(batch->identity, sizeof batch->identity, "%" PRIx64 "-%" PRIx64 "-%" PRIx64,
             (uint64_t)batch->size, (uint64_t)batch->modified,
             span_hash((struct span){start, (size_t)count}));
    return 0;
}

static int examine(struct batch *batch, int fd, int directory)
{
    batch->busy = flock(fd, LOCK_SH | LOCK_NB) < 0 && errno == EWOULDBLOCK;
    flock(fd, LOCK_UN);
    int result = identify(batch, fd);
    if (result < 0)
        return result;
    batch->resume.next = batch_innfeed_offset(fd);
    return load_checkpoint(batch, directory);
}

void batch_switch(struct batch *batch, int fd, int64_t cut)
{
    if (identify(batch, fd) < 0) {
        batch->size -= cut;
        snprintf(batch->identity, sizeof batch->identity, "unknown");
    }
    mark_shift(&batch->resume, -cut);
    close(batch->lines.fd);
    lines_start(&batch->lines, fd, batch->resume.next);
}

int64_t batch_innfeed_offset(int fd)
{
    char start[SAMPLE_SIZE], before;
    ssize_t count = file_read_at(fd, start, sizeof start, 0);
    struct span rest = {start, count > 0 ? (size_t)count : 0}, first;
    int64_t offset;
    if (!span_line(&rest, &first) || !span_number(span_trim(first), 10, &offset))
        return 0;
    /* An offset that is not at the start of a line is wrong, and then nothing counts as sent. */
    if (offset > (int64_t)first.length && file_read_at(fd, &before, 1, offset - 1) == 1 &&
        before == '\n')
        return offset;
    return (int64_t)first.length + 1;
}

int batch_open(struct batch *batch, int directory, const char *name)
{
    int fd = openat(directory, name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    *batch = (struct batch){.name = memory_string(name)};
    int result = examine(batch, fd, directory);
    lines_start(&batch->lines, fd, batch->resume.next);
    if (result < 0)
        batch_close(batch);
    return result;
}

void batch_close(struct batch *batch)
{
    close(batch->lines.fd);
    lines_release(&batch->lines);
    ring_free(&batch->resume.open);
    free(batch->name);
    batch->name = NULL;
}

/* Reads the next of the checkpoint's open lines, or else the next line of the file. */
static enum line_status next_line(struct batch *batch, struct span *text, int64_t *position)
{
    struct lines *lines = &batch->lines;
    bool is_open = batch->resume.open.count > 0;
    int64_t wanted = is_open ? mark_open_at(&batch->resume, 0) : batch->resume.next;
    if (lines->offset != wanted)
        lines_start(lines, lines->fd, wanted);

    enum line_status status = lines_next(lines, text);
    *position = status == LINE_END ? lines->offset : lines->start;
    if (status == LINE_FAILED)
        return status;
    if (is_open)
        ring_pop(&batch->resume.open, sizeof(int64_t));
    else
        batch->resume.next = status == LINE_END ? batch->size : lines->offset;
    return status;
}

bool batch_is_at_end(const struct batch *batch)
{
    return batch->resume.open.count == 0 && batch->resume.next >= batch->size;
}

void batch_grow(struct batch *batch, int64_t size)
{
    batch->size = size;
}

int batch_next(struct batch *batch, struct entry **entry)
{
    for (int count = 0; count < DAMAGE_A_CALL; count++) {
        if (batch_is_at_end(batch))
            return 0;
        struct span text;
        struct line line;
        int64_t position;
        enum line_status status = next_line(batch, &text, &position);
        if (status == LINE_FAILED)
            return -errno;
        if (status == LINE_END && text.length == 0)
            continue;

        batch->lines_read += status != LINE_DAMAGED;
        batch->bytes_read += status == LINE_WHOLE ? (int64_t)text.length + 1 : 0;
        if (status == LINE_WHOLE ? line_parse_batch(text, &line)
                                 : status == LINE_END && line_parse_torn(text, &line)) {
            if (line.arrived == 0)
                line.arrived = batch->modified;
            /* The clock may have been set back since the line was written. */
            if (line.arrived > clock_started() && line.arrived > clock_now() + SECOND)
                line.arrived = clock_started();
            *entry = entry_new(&line, HOME_BACKLOG, position);
            return 1;
        }
        batch->senseless_lines++;
        if (batch->keeper != NULL && status != LINE_DAMAGED)
            store_keep_unreadable(batch->keeper, text);
        if (!batch->quiet)
            log_trouble(batch->name, "damaged at byte %" PRId64 "; every whole line is still sent",
                        position);
    }
    return -EAGAIN;
}

void batch_checkpoint(const struct batch *batch, struct mark *held, struct text *content)
{
    held->next = batch->resume.next;
    for (size_t i = 0; i < batch->resume.open.count; i++)
        mark_add_open(held, mark_open_at(&batch->resume, i));
    checkpoint_add(content, batch->identity, held);
    checkpoint_seal(content);
}
