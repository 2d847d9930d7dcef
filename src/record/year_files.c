#include "outfeed/record/year_files.h"

#include "outfeed/base/file.h"
#include "outfeed/config/peer_name.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define DRAFT ".new" /* no peer's name starts with a dot */

enum {
    SIZE_LIMIT = 1024 * 1024
};

struct peer_lines {
    char *name;
    struct text lines;
};

/* A day's lines, sorted by their peers. */
struct sorted {
    struct table by_name;
    struct ring peers;
};

static struct peer_lines *find_or_add(struct sorted *sorted, struct span name)
{
    struct peer_lines *peer = table_find(&sorted->by_name, name);
    if (peer == NULL) {
        peer = memory_zeroed(sizeof *peer);
        peer->name = memory_substring(name.data, name.length);
        table_add(&sorted->by_name, peer->name, peer);
        pointers_push(&sorted->peers, peer);
    }
    return peer;
}

static void sort_lines(struct sorted *sorted, struct span lines)
{
    for (struct span text; span_line(&lines, &text);) {
        struct span whole = {text.data, text.length + 1};
        struct day_line line;
        if (day_next_line(&whole, &line) && line.kind != DAY_LINE_REASON)
            text_add(&find_or_add(sorted, line.peer)->lines, text.data, text.length + 1);
    }
}

static void free_sorted(struct sorted *sorted)
{
    for (size_t i = 0; i < sorted->peers.count; i++) {
        struct peer_lines *peer = pointers_at(&sorted->peers, i);
        text_free(&peer->lines);
        free(peer->name);
    }
    pointers_free(&sorted->peers);
    table_free(&sorted->by_name);
}

static int open_directory(int record, const char *instance, bool make)
{
    char *name = memory_format("year%s%s", instance[0] != '\0' ? "-" : "", instance);
    if (make)
        mkdirat(record, name, 0775);
    int fd = openat(record, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    int result = fd >= 0 ? fd : -errno;
    free(name);
    return result;
}

/* Peers' names are the same in any letter case. The caller frees it. */
static char *name_file(const char *peer)
{
    return span_lower(span_of(peer));
}

static int load(int directory, const char *peer, struct year *year)
{
    struct text bytes = {0};
    char *name = name_file(peer);
    int result = file_load(directory, name, SIZE_LIMIT, &bytes);
    year_parse(year, text_span(&bytes));
    text_free(&bytes);
    free(name);
    return result == -ENOENT || result == -EFBIG ? 0 : result;
}

static int save(int directory, const char *peer, const struct year *year)
{
    int fd = openat(directory, DRAFT, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0664);
    if (fd < 0)
        return -errno;
    struct text bytes = {0};
    char *name = name_file(peer);
    year_format(year, &bytes);
    int result = file_write_at(fd, text_span(&bytes), 0);
    if (result == 0 && (fdatasync(fd) < 0 || renameat(directory, DRAFT, directory, name) < 0))
        result = -errno;
    close(fd);
    free(name);
    text_free(&bytes);
    return result;
}

static bool has_work(struct span lines, int64_t end_slot)
{
    for (struct day_line line; day_next_line(&lines, &line);) {
        if (line.kind == DAY_LINE_GROUP || line.slot.number < end_slot)
            return true;
    }
    return false;
}

int year_files_update(int record, const char *instance, struct span lines, int64_t end_slot)
{
    if (!has_work(lines, end_slot))
        return 0;
    int directory = open_directory(record, instance, true), result = 0;
    if (directory < 0)
        return directory;
    struct sorted sorted = {0};
    sort_lines(&sorted, lines);
    for (size_t i = 0; i < sorted.peers.count && result == 0; i++) {
        const struct peer_lines *peer = pointers_at(&sorted.peers, i);
        struct year year = {0};
        result = load(directory, peer->name, &year);
        if (result == 0 && year_add_lines(&year, text_span(&peer->lines), end_slot))
            result = save(directory, peer->name, &year);
        year_free(&year);
    }
    if (result == 0 && fsync(directory) < 0)
        result = -errno;
    free_sorted(&sorted);
    close(directory);
    return result;
}

static void note_file(void *sorted, const char *name)
{
    if (peer_name_is_valid(span_of(name)))
        find_or_add(sorted, span_of(name));
}

void year_files_visit(int record, const char *instance, struct span lines, const char *only_peer,
                      year_visitor *visit, void *owner)
{
    struct sorted sorted = {0};
    int directory = open_directory(record, instance, false);
    sort_lines(&sorted, lines);
    if (directory >= 0)
        file_list(directory, note_file, &sorted);
    for (size_t i = 0; i < sorted.peers.count; i++) {
        const struct peer_lines *peer = pointers_at(&sorted.peers, i);
        struct year year = {0};
        if (only_peer != NULL && strcasecmp(peer->name, only_peer) != 0)
            continue;
        if (directory >= 0)
            load(directory, peer->name, &year);
        year_add_lines(&year, text_span(&peer->lines), clock_now() / SLOT_TIME + 2);
        visit(owner, peer->name, &year);
        year_free(&year);
    }
    free_sorted(&sorted);
    if (directory >= 0)
        close(directory);
}
