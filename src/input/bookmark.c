#include "outfeed/input/bookmark.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/queue/checkpoint.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The checkpoint has these marks:
 *
 *     IDENTITY PLACE                    the current file
 *     former-IDENTITY PLACE             the one before
 *     at-IDENTITY-PLACE-HASH PLACE LINE an anchor of either; format 1 has none
 */

/* Longer than the kernel leaves written bytes in memory alone. */
#define AGING_PERIOD MINUTE

enum {
    SAMPLE_SIZE = 256
};

char *bookmark_file_name(const char *name)
{
    return memory_format("input.%016" PRIx64 ".checkpoint", span_hash(span_of(name)));
}

void bookmark_init(struct bookmark *bookmark, struct store *store, const char *name)
{
    *bookmark = (struct bookmark){.store = store, .checkpoint = bookmark_file_name(name)};
}

void bookmark_free(struct bookmark *bookmark)
{
    free(bookmark->checkpoint);
}

/* An inode's number is soon used again, so its birth and the first line are part of its name. */
static void identify(int fd, struct bookmarked_file *file)
{
    char start[SAMPLE_SIZE];
    uint64_t inode, birth;
    ssize_t count = file_read_at(fd, start, sizeof start, 0);
    struct span sample = {start, count > 0 ? (size_t)count : 0}, first = sample;
    *file = (struct bookmarked_file){0};
    if ((span_line(&sample, &first) || count == SAMPLE_SIZE) &&
        file_identify(fd, &inode, &birth) == 0)
        snprintf(file->identity, sizeof file->identity, "%" PRIx64 "-%" PRIx64 "-%" PRIx64, inode,
                 birth, span_hash(first));
}

static struct anchor cast_anchor(int fd, int64_t line, int64_t place)
{
    char start[SAMPLE_SIZE];
    ssize_t count = file_read_at(fd, start, smaller(sizeof start, (size_t)(place - line)), line);
    return (struct anchor){.place = place,
                           .line = line,
                           .hash = span_hash((struct span){start, count > 0 ? (size_t)count : 0})};
}

static char *name_anchor(const struct bookmarked_file *file, struct anchor anchor)
{
    return memory_format("at-%s-%" PRIx64 "-%" PRIx64, file->identity, (uint64_t)anchor.place,
                         anchor.hash);
}

static bool follows_line_end(int fd, int64_t place)
{
    char before;
    return place == 0 ||
           (file_read_at(fd, &before, 1, place - 1) == 1 && (before == '\n' || before == '\r'));
}

/* The furthest place that still holds, of the file's anchors or else of its plain mark. */
static int64_t find_place(struct bookmarked_file *file, int fd, const struct checkpoint *checkpoint,
                          const struct mark *plain)
{
    char *prefix = memory_format("at-%s-", file->identity);
    const struct mark *mark;
    const char *name;
    size_t seen = 0, held = 0;
    for (size_t i = 0; (mark = checkpoint_at(checkpoint, i, &name)) != NULL; i++) {
        if (!span_starts(span_of(name), prefix))
            continue;
        struct anchor anchor = cast_anchor(fd, mark_lowest(mark), mark->next);
        char *now = name_anchor(file, anchor);
        if (strcmp(now, name) == 0 && follows_line_end(fd, anchor.place) && held < BOOKMARK_ANCHORS)
            file->anchors[held++] = anchor;
        seen++;
        free(now);
    }
    free(prefix);
    if (seen > 0)
        return file->anchors[0].place;
    return follows_line_end(fd, plain->next) ? plain->next : 0;
}

int64_t bookmark_open(struct bookmark *bookmark, int fd, bool only_current)
{
    struct bookmarked_file *file = &bookmark->current;
    struct checkpoint checkpoint = {0};
    identify(fd, file);
    char *former = memory_format("former-%s", file->identity);
    int64_t place = checkpoint_load(&checkpoint, bookmark->store->directory, bookmark->checkpoint);
    const struct mark *mark = checkpoint_find(&checkpoint, span_of(file->identity));
    if (mark == NULL && !only_current)
        mark = checkpoint_find(&checkpoint, span_of(former));
    if (place == 0)
        place = mark != NULL ? find_place(file, fd, &checkpoint, mark) : -ENOENT;
    if (mark != NULL && place >= 0 && place < mark->next)
        log_notice("ME a followed file has lost or changed lines that were read; going back from "
                   "byte %" PRId64 " to %" PRId64,
                   mark->next, place);
    free(former);
    checkpoint_free(&checkpoint);
    return place;
}

void bookmark_close(struct bookmark *bookmark)
{
    bookmark->former = bookmark->current;
    bookmark->current = (struct bookmarked_file){0};
    bookmark->has_moved = false;
}

bool bookmark_find(const struct bookmark *bookmark, uint64_t *inode)
{
    struct checkpoint checkpoint = {0};
    const char *identity;
    checkpoint_load(&checkpoint, bookmark->store->directory, bookmark->checkpoint);
    bool found = checkpoint_at(&checkpoint, 0, &identity) != NULL;
    *inode = found ? strtoull(identity, NULL, 16) : 0;
    checkpoint_free(&checkpoint);
    return found;
}

bool bookmark_is_lost(struct bookmark *bookmark, int fd)
{
    struct bookmarked_file now, *known = &bookmark->current;
    identify(fd, &now);
    if (now.identity[0] == '\0' || strcmp(now.identity, known->identity) == 0)
        return false;
    bool was_known = known->identity[0] != '\0';
    *known = now;
    return was_known;
}

void bookmark_start_again(struct bookmark *bookmark)
{
    bookmark->current = (struct bookmarked_file){0};
}

void bookmark_move(struct bookmark *bookmark, int fd, int64_t line, int64_t place)
{
    struct anchor *anchors = bookmark->current.anchors;
    if (bookmark->current.identity[0] == '\0')
        identify(fd, &bookmark->current);
    if (clock_now() >= bookmark->next_aging) {
        memmove(anchors + 1, anchors, (BOOKMARK_ANCHORS - 1) * sizeof *anchors);
        bookmark->next_aging = clock_now() + AGING_PERIOD;
    }
    anchors[0] = cast_anchor(fd, line, place);
    bookmark->has_moved = true;
}

static void add_marks(struct text *content, const char *prefix, const struct bookmarked_file *file)
{
    char *name = memory_format("%s%s", prefix, file->identity);
    checkpoint_add(content, name, &(struct mark){.next = file->anchors[0].place});
    free(name);
    int64_t last = NEVER;
    for (const struct anchor *anchor = file->anchors; anchor < file->anchors + BOOKMARK_ANCHORS;
         anchor++) {
        if (anchor->place == 0 || anchor->place >= last)
            continue;
        struct mark mark = {.next = last = anchor->place};
        mark_add_open(&mark, anchor->line);
        name = name_anchor(file, *anchor);
        checkpoint_add(content, name, &mark);
        free(name);
        ring_free(&mark.open);
    }
}

void bookmark_save(struct bookmark *bookmark, struct commit *commit)
{
    const struct bookmarked_file *current = &bookmark->current, *former = &bookmark->former;
    if (!bookmark->has_moved || current->identity[0] == '\0')
        return;
    struct text content = {0};
    add_marks(&content, "", current);
    if (former->identity[0] != '\0' && strcmp(former->identity, current->identity) != 0)
        add_marks(&content, "former-", former);
    checkpoint_seal(&content);
    commit_write(commit, bookmark->store->directory, bookmark->checkpoint, text_span(&content));
    text_free(&content);
    bookmark->has_moved = false;
}
