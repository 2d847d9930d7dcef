/* The format:
 *
 *     outfeed checkpoint 1
 *     NAME NEXT OPEN...
 *     end CHECKSUM
 */
#include "outfeed/queue/checkpoint.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HEADING "outfeed checkpoint 1\n"

enum {
    SIZE_LIMIT = 64 * 1024 * 1024,
    SEAL_SIZE = sizeof "end 0123456789abcdef",
};

struct named_mark {
    struct mark mark;
    char *name;
};

void mark_add_open(struct mark *mark, int64_t position)
{
    *(int64_t *)ring_push(&mark->open, sizeof position) = position;
}

int64_t mark_open_at(const struct mark *mark, size_t index)
{
    return *(int64_t *)ring_at(&mark->open, index, sizeof(int64_t));
}

void mark_reopen(struct mark *mark, int64_t position)
{
    mark_add_open(mark, position);
    for (size_t i = mark->open.count - 1; i > 0 && mark_open_at(mark, i - 1) > position; i--) {
        *(int64_t *)ring_at(&mark->open, i, sizeof position) = mark_open_at(mark, i - 1);
        *(int64_t *)ring_at(&mark->open, i - 1, sizeof position) = position;
    }
}

void mark_shift(struct mark *mark, int64_t distance)
{
    mark->next += distance;
    for (size_t i = 0; i < mark->open.count; i++)
        *(int64_t *)ring_at(&mark->open, i, sizeof(int64_t)) += distance;
}

int64_t mark_lowest(const struct mark *mark)
{
    int64_t lowest = mark->next;
    for (size_t i = 0; i < mark->open.count; i++) {
        if (mark_open_at(mark, i) < lowest)
            lowest = mark_open_at(mark, i);
    }
    return lowest;
}

int64_t mark_highest_open(const struct mark *mark)
{
    int64_t highest = 0;
    for (size_t i = 0; i < mark->open.count; i++)
        highest = max64(highest, mark_open_at(mark, i));
    return highest;
}

static int compare_positions(const void *a, const void *b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

bool mark_is_done(const struct mark *mark, int64_t position)
{
    return position < mark->next &&
           (mark->open.count == 0 || bsearch(&position, mark->open.slots, mark->open.count,
                                             sizeof position, compare_positions) == NULL);
}

void checkpoint_add(struct text *content, const char *name, const struct mark *mark)
{
    if (content->length == 0)
        text_add_string(content, HEADING);
    text_format(content, "%s %" PRId64, name, mark->next);
    for (size_t i = 0; i < mark->open.count; i++) {
        text_add(content, " ", 1);
        text_add_number(content, (uint64_t)mark_open_at(mark, i));
    }
    text_add(content, "\n", 1);
}

static void make_seal(struct span body, char seal[SEAL_SIZE])
{
    snprintf(seal, SEAL_SIZE, "end %016" PRIx64, span_hash(body));
}

void checkpoint_seal(struct text *content)
{
    char seal[SEAL_SIZE];
    make_seal(text_span(content), seal);
    text_format(content, "%s\n", seal);
}

static bool parse_mark(struct checkpoint *checkpoint, struct span line)
{
    struct span name = span_word(&line);
    if (name.length == 0 || memchr(name.data, '\0', name.length) ||
        checkpoint_find(checkpoint, name))
        return false;
    struct named_mark *named = memory_zeroed(sizeof *named);
    named->name = memory_substring(name.data, name.length);
    pointers_push(&checkpoint->marks, named);
    table_add(&checkpoint->by_name, named->name, &named->mark);

    struct mark *mark = &named->mark;
    if (!span_number(span_word(&line), 10, &mark->next))
        return false;
    for (int64_t position; line.length > 0;) {
        if (!span_number(span_word(&line), 10, &position))
            return false;
        if (position < mark->next)
            mark_add_open(mark, position);
    }
    if (mark->open.count > 0)
        qsort(mark->open.slots, mark->open.count, sizeof(int64_t), compare_positions);
    return true;
}

/* What follows the seal is the remains of a longer checkpoint. A peer may be called "end" too, but
 * its position is never as long as a checksum. */
bool checkpoint_parse(struct checkpoint *checkpoint, struct span content)
{
    if (!span_starts(content, HEADING))
        return false;
    struct span rest = span_after(content, strlen(HEADING)), line;
    while (span_line(&rest, &line)) {
        if (line.length == SEAL_SIZE - 1 && span_starts(line, "end ") &&
            memchr(line.data + 4, ' ', line.length - 4) == NULL) {
            char seal[SEAL_SIZE];
            make_seal(span_head(content, (size_t)(line.data - content.data)), seal);
            if (span_is(line, seal))
                return true;
            break;
        }
        if (!parse_mark(checkpoint, line))
            break;
    }
    checkpoint_free(checkpoint);
    return false;
}

int checkpoint_load(struct checkpoint *checkpoint, int directory, const char *name)
{
    struct text content = {0};
    int result = file_load(directory, name, SIZE_LIMIT, &content);
    if (result == -EFBIG ||
        (result == 0 && content.length > 0 && !checkpoint_parse(checkpoint, text_span(&content))))
        log_trouble(name, "is damaged; some articles may be offered again");
    text_free(&content);
    return result == -ENOENT || result == -ENOTDIR || result == -EFBIG ? 0 : result;
}

const struct mark *checkpoint_find(const struct checkpoint *checkpoint, struct span name)
{
    return table_find(&checkpoint->by_name, name);
}

const struct mark *checkpoint_at(const struct checkpoint *checkpoint, size_t index,
                                 const char **name)
{
    if (index >= checkpoint->marks.count)
        return NULL;
    const struct named_mark *named = pointers_at(&checkpoint->marks, index);
    *name = named->name;
    return &named->mark;
}

void checkpoint_free(struct checkpoint *checkpoint)
{
    while (checkpoint->marks.count > 0) {
        struct named_mark *named = pointers_pop(&checkpoint->marks);
        ring_free(&named->mark.open);
        free(named->name);
        free(named);
    }
    ring_free(&checkpoint->marks);
    table_free(&checkpoint->by_name);
}
