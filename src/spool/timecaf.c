#include "outfeed/spool/timecaf.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"
#include "outfeed/spool/absence.h"
#include "outfeed/spool/article.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAGIC "CRMT"

/* A CAF file is a head, a bitmap of free blocks, a slot for each article number, and the articles.
 * The head and the slots are C structs, and so depend on how INN was built. */
struct layout {
    size_t word, offset, time; /* the sizes of long, off_t and time_t */
    size_t alignment;          /* of 8 bytes */
};

static const struct layout layouts[] = {
    {8, 8, 8, 8},                             /* 64 bits */
    {4, 4, 4, 4}, {4, 8, 4, 4}, {4, 8, 8, 4}, /* i386 */
    {4, 8, 4, 8}, {4, 8, 8, 8},               /* other machines of 32 bits */
};

enum {
    HEAD_LIMIT = 128,
    SLOT_LIMIT = 32,
    SPARE_FIELDS = 3,
};

struct head {
    uint64_t lowest, slots, highest, data_start, block_size, bitmap_size, bitmap_index_size;
    size_t size;
};

struct slot {
    uint64_t offset, article_size; /* the size is 0 once it is removed */
    size_t size;
};

/* Reads the fields of such a struct in turn. */
struct cursor {
    const struct layout *layout;
    const char *bytes;
    size_t position, alignment;
};

static uint64_t round_up(uint64_t number, uint64_t step)
{
    return (number + step - 1) / step * step;
}

static uint64_t take_field(struct cursor *cursor, size_t size)
{
    uint32_t narrow;
    uint64_t wide;
    size_t alignment = smaller(size, cursor->layout->alignment);
    const char *field = cursor->bytes + round_up(cursor->position, alignment);
    cursor->position = (size_t)(field - cursor->bytes) + size;
    cursor->alignment = alignment > cursor->alignment ? alignment : cursor->alignment;
    return size == sizeof narrow ? *(uint32_t *)memcpy(&narrow, field, size)
                                 : *(uint64_t *)memcpy(&wide, field, size);
}

static struct head parse_head(const struct layout *layout, const char bytes[HEAD_LIMIT])
{
    struct cursor cursor = {.layout = layout, .bytes = bytes, .position = strlen(MAGIC)};
    struct head head;
    head.lowest = take_field(&cursor, layout->word);
    head.slots = take_field(&cursor, layout->word);
    head.highest = take_field(&cursor, layout->word);
    take_field(&cursor, layout->word); /* the free bytes */
    head.data_start = take_field(&cursor, layout->offset);
    head.block_size = take_field(&cursor, sizeof(int));
    head.bitmap_size = take_field(&cursor, layout->word);
    head.bitmap_index_size = take_field(&cursor, layout->word);
    take_field(&cursor, layout->time); /* when it was last cleaned */
    head.size = (size_t)round_up(cursor.position + SPARE_FIELDS * sizeof(int), cursor.alignment);
    return head;
}

static struct slot parse_slot(const struct layout *layout, const char bytes[SLOT_LIMIT])
{
    struct cursor cursor = {.layout = layout, .bytes = bytes};
    struct slot slot;
    slot.offset = take_field(&cursor, layout->offset);
    slot.article_size = take_field(&cursor, layout->word);
    take_field(&cursor, layout->time); /* when it was written */
    slot.size = (size_t)round_up(cursor.position, cursor.alignment);
    return slot;
}

/* The head and the bitmap's index fill the first block, and the articles start in the block after
 * the slots. Only the right layout gives numbers that add up so. NULL if none does. */
static const struct layout *find_layout(const char bytes[HEAD_LIMIT])
{
    for (size_t i = 0; i < COUNT_OF(layouts) && memcmp(bytes, MAGIC, strlen(MAGIC)) == 0; i++) {
        struct head head = parse_head(&layouts[i], bytes);
        uint64_t slots_size = head.slots * parse_slot(&layouts[i], bytes).size;
        if (head.block_size > 0 && head.size + head.bitmap_index_size == head.block_size &&
            head.data_start == round_up(head.size + head.bitmap_size + slots_size, head.block_size))
            return &layouts[i];
    }
    return NULL;
}

static enum spool_result read_part(int fd, const char *path, char *part, size_t size,
                                   uint64_t offset, struct fetch *fetch)
{
    ssize_t count = offset < INT64_MAX / 2 ? file_read_at(fd, part, size, (int64_t)offset) : 0;
    if (count < 0)
        return fetch_fail_on(fetch, path, (int)count);
    return (size_t)count < size ? fetch_fail(fetch, SPOOL_GONE, "%s is cut short", path)
                                : SPOOL_FOUND;
}

static enum spool_result read_caf(int fd, const char *path, uint64_t number, struct fetch *fetch)
{
    char bytes[HEAD_LIMIT] = {0};
    enum spool_result result = read_part(fd, path, bytes, sizeof bytes, 0, fetch);
    if (result != SPOOL_FOUND)
        return result;
    const struct layout *layout = find_layout(bytes);
    if (layout == NULL) {
        fetch_fail(fetch, SPOOL_NOT_NOW, "%s is in no format of timecaf that outfeed knows", path);
        return fetch_with(FINDING_FOREIGN, fetch, SPOOL_NOT_NOW);
    }

    struct head head = parse_head(layout, bytes);
    struct slot slot = parse_slot(layout, bytes);
    if (number > head.highest)
        return fetch_fail(fetch, SPOOL_GONE, "%s ends before it", path);
    if (number >= head.lowest) {
        result =
            read_part(fd, path, bytes, slot.size,
                      head.size + head.bitmap_size + (number - head.lowest) * slot.size, fetch);
        slot = parse_slot(layout, bytes);
    }
    if (result != SPOOL_FOUND)
        return result;
    if (number < head.lowest || slot.article_size == 0) {
        fetch_fail(fetch, SPOOL_GONE, "it has been removed from %s", path);
        return fetch_with(FINDING_REMOVAL, fetch, SPOOL_GONE);
    }
    if (slot.article_size > ARTICLE_LIMIT)
        return fetch_fail(fetch, SPOOL_TOO_LARGE, "it is larger than 128 MB");

    char *article = memory_resize(NULL, (size_t)slot.article_size);
    fetch->bytes = (struct span){article, (size_t)slot.article_size};
    return read_part(fd, path, article, fetch->bytes.length, slot.offset, fetch);
}

enum spool_result timecaf_fetch(const struct storage_token *token, struct fetch *fetch)
{
    const unsigned char *time = token->place;
    const char *top = inn()->patharticles;
    char *path = memory_format("%s/timecaf-%02x/%02x/%02x%02x.CF", top, token->class, time[2],
                               time[1], time[3]);
    fetch_note_file(fetch, path);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    enum spool_result result =
        fd < 0 ? absence_explain(fetch, top, path, -errno)
               : read_caf(fd, path, token_number(token, 6, 2) << 16 | token_number(token, 4, 2),
                          fetch);
    if (fd >= 0)
        close(fd);
    free(path);
    return result;
}
