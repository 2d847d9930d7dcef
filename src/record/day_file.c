#include "outfeed/record/day_file.h"

#include "outfeed/base/file.h"
#include "outfeed/queue/store.h"
#include "outfeed/record/segments.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    SIZE_LIMIT = 256 * 1024 * 1024,
    SLACK = 128 * 1024,
};

static char *name_of(const char *instance, const char *suffix)
{
    return memory_format("day%s%s%s", instance[0] != '\0' ? "-" : "", instance, suffix);
}

void day_file_load(int directory, const char *instance, struct day *day)
{
    struct text content = {0};
    char *name = name_of(instance, ""), *path = path_join(RECORD_DIRECTORY, name);
    file_load(directory, path, SIZE_LIMIT, &content);
    day_parse(day, text_span(&content));
    text_free(&content);
    free(path);
    free(name);
}

void day_file_visit_years(int directory, const char *instance, const char *only_peer,
                          year_visitor *visit, void *owner)
{
    int record = segments_open_directory(directory, false);
    if (record < 0)
        return;
    struct text lines = {0};
    char *name = name_of(instance, "");
    file_load(record, name, SIZE_LIMIT, &lines);
    year_files_visit(record, instance, text_span(&lines), only_peer, visit, owner);
    text_free(&lines);
    free(name);
    close(record);
}

/* The file may be replaced while we wait for its lock. */
static int open_locked(int directory, const char *name, bool make)
{
    for (;;) {
        int fd =
            openat(directory, name, O_RDWR | (make ? O_CREAT : 0) | O_NOFOLLOW | O_CLOEXEC, 0664);
        if (fd < 0)
            return -errno;
        if (flock(fd, LOCK_EX) < 0 || file_is_named(fd, directory, name))
            return fd;
        close(fd);
    }
}

static void read_from(int fd, int64_t offset, struct text *lines)
{
    char chunk[16384];
    for (ssize_t count;
         lines->length < SIZE_LIMIT && (count = file_read_at(fd, chunk, sizeof chunk, offset)) > 0;
         offset += count)
        text_add(lines, chunk, (size_t)count);
}

/* Returns whether the years have all that is too old for a day that ends now. */
static bool pass_on(int fd, int directory, const char *instance, int64_t now)
{
    struct text lines = {0};
    read_from(fd, 0, &lines);
    int result =
        year_files_update(directory, instance, text_span(&lines), now / SLOT_TIME - DAY_SLOTS + 1);
    text_free(&lines);
    return result == 0;
}

static void sum_up(struct day_file *file, int directory, const char *instance,
                   const struct day *day, int64_t now)
{
    struct text lines = {0};
    char *name = name_of(instance, ""), *draft = name_of(instance, ".new");
    int fd = openat(directory, draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0664);
    day_format(day, now, &lines);
    if (fd >= 0 && file_write_at(fd, text_span(&lines), 0) == 0 && fdatasync(fd) == 0 &&
        renameat(directory, draft, directory, name) == 0) {
        file_identify(fd, &file->inode, &file->birth);
        file->size = (int64_t)lines.length;
    }
    unlinkat(directory, draft, 0);
    if (fd >= 0)
        close(fd);
    text_free(&lines);
    free(draft);
    free(name);
}

/* What follows a line that a power cut has torn must start on a line of its own. */
static int append(struct day_file *file, int fd, struct span lines, const struct text *news)
{
    if (lines.length > 0 && news->length > 0 && news->data[news->length - 1] != '\n' &&
        store_append(fd, span_of(" torn\n"), file->size) == 0)
        file->size += (int64_t)strlen(" torn\n");
    int result = store_append(fd, lines, file->size);
    file->size += result == 0 ? (int64_t)lines.length : 0;
    return result;
}

static int exchange(struct day_file *file, int fd, struct span lines, struct day_news *news)
{
    struct day_file now = {0};
    file_identify(fd, &now.inode, &now.birth);
    news->is_whole = now.inode != file->inode || now.birth != file->birth;
    if (news->is_whole)
        *file = now;
    read_from(fd, file->size, &news->lines);
    file->size += (int64_t)news->lines.length;
    int result = append(file, fd, lines, &news->lines);

    news->is_whole |= file->size > 2 * file->summed_size + SLACK;
    if (news->is_whole) {
        text_clear(&news->lines);
        read_from(fd, 0, &news->lines);
        day_parse(&news->whole, text_span(&news->lines));
        text_free(&news->lines);
    }
    return result;
}

int day_file_exchange(struct day_file *file, int directory, const char *instance, struct span lines,
                      struct day_news *news)
{
    int record = segments_open_directory(directory, lines.length > 0);
    char *name = name_of(instance, "");
    int fd = record >= 0 ? open_locked(record, name, lines.length > 0) : record;
    int result = fd >= 0 ? exchange(file, fd, lines, news) : lines.length > 0 ? fd : 0;
    if (news->is_whole && file->size > 2 * file->summed_size + SLACK) {
        int64_t now = clock_now();
        if (pass_on(fd, record, instance, now))
            sum_up(file, record, instance, &news->whole, now);
        file->summed_size = file->size;
    }
    if (fd >= 0)
        close(fd);
    if (record >= 0)
        close(record);
    free(name);
    return result;
}
