#include "disk.h"

#include "fiber.h"
#include "weather.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct name {
    char *path;
    struct inode *inode;
};

/* Either may be empty. */
struct change {
    struct name removed, added, replaced;
    uint64_t number;
};

struct disk_faults disk_faults;

static struct name *names; /* sorted */
static size_t name_count;
static struct ring changes; /* that are not yet stored */
static uint64_t inodes, changes_made;

size_t disk_seek(const char *path)
{
    size_t low = 0, high = name_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (strcmp(names[middle].path, path) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const char *disk_path_at(size_t place, struct inode **inode)
{
    *inode = place < name_count ? names[place].inode : NULL;
    return place < name_count ? names[place].path : "";
}

struct inode *disk_find(const char *path)
{
    struct inode *inode;
    return strcmp(disk_path_at(disk_seek(path), &inode), path) == 0 ? inode : NULL;
}

static struct name add_name(struct name name)
{
    if (name.path == NULL)
        return name;
    size_t place = disk_seek(name.path);
    names = memory_resize(names, (name_count + 1) * sizeof *names);
    memmove(names + place + 1, names + place, (name_count++ - place) * sizeof *names);
    return names[place] = name;
}

static struct name remove_name(const char *path)
{
    if (path == NULL || disk_find(path) == NULL)
        return (struct name){0};
    size_t place = disk_seek(path);
    struct name name = names[place];
    memmove(names + place, names + place + 1, (--name_count - place) * sizeof *names);
    return name;
}

static void touch_directory_of(const char *path)
{
    char *name = memory_substring(path, strrchr(path, '/') - path);
    if (disk_find(name) != NULL)
        disk_find(name)->modified = fiber_now();
    free(name);
}

static void change_names(const char *from, const char *to, struct inode *inode)
{
    if (from != NULL)
        touch_directory_of(from);
    if (to != NULL)
        touch_directory_of(to);
    struct change change = {.number = ++changes_made};
    change.removed = remove_name(from);
    change.replaced = remove_name(to);
    if (to != NULL) {
        change.added = add_name((struct name){memory_string(to), inode});
        inode->is_in_backlog = span_starts(span_of(to), BACKLOG_DIRECTORY);
        inode->is_in_refuge = span_starts(span_of(to), REFUGE_DIRECTORY);
        inode->is_journal = span_starts(span_of(to), BACKLOG_DIRECTORY "/journal.");
    }
    *(struct change *)ring_push(&changes, sizeof change) = change;
}

struct inode *disk_create(const char *path, bool is_directory)
{
    if (disk_faults.is_full && disk_faults.has_no_inodes &&
        span_starts(span_of(path), BACKLOG_DIRECTORY))
        return NULL;
    struct inode *inode = memory_zeroed(sizeof *inode);
    *inode = (struct inode){++inodes, is_directory, .born = fiber_now(), .modified = fiber_now(),
                            .dirty_from = SIZE_MAX};
    change_names(NULL, path, inode);
    return inode;
}

void disk_unlink(const char *path)
{
    change_names(path, NULL, NULL);
}

void disk_rename(const char *from, const char *to)
{
    change_names(from, to, disk_find(from));
}

static struct disk_usage usage_in(const char *directory, const char *prefix)
{
    struct disk_usage usage = {0, 0};
    char start[128];
    size_t length = stpcpy(stpcpy(stpcpy(start, directory), "/"), prefix) - start;
    for (size_t i = disk_seek(start); i < name_count && strncmp(names[i].path, start, length) == 0;
         i++) {
        usage.files++;

        /* The table of postings has a fixed size, and is nearly all holes. */
        if (strstr(names[i].path, "outfeed.posted") == NULL)
            usage.bytes += names[i].inode->data.length;
    }
    return usage;
}

struct disk_usage disk_usage(const char *prefix)
{
    return usage_in(BACKLOG_DIRECTORY, prefix);
}

struct disk_usage disk_refuge_usage(const char *prefix)
{
    return usage_in(REFUGE_DIRECTORY, prefix);
}

static void resize(struct text *text, size_t size)
{
    static const char zeros[4096];
    while (text->length < size)
        text_add(text, zeros, smaller(sizeof zeros, size - text->length));
    text->length = size;
}

static void copy(struct text *to, const struct text *from, size_t start, size_t end)
{
    end = smaller(end, smaller(to->length, from->length));
    if (start < end)
        memcpy(to->data + start, from->data + start, end - start);
}

int64_t disk_write(struct inode *inode, struct span bytes, size_t offset)
{
    int64_t room = later(0, (int64_t)inode->data.length - (int64_t)offset);
    if (inode->is_in_backlog && disk_faults.is_full)
        bytes = span_head(bytes, room + later(0, disk_faults.capacity - disk_usage("").bytes));
    if (inode->is_in_backlog && disk_faults.size > 0) {
        size_t wanted = bytes.length;
        bytes = span_head(bytes, room + later(0, disk_faults.size - disk_usage("").bytes));
        if (bytes.length < wanted)
            weather_note(TROUBLE_WRITES);
    }
    if ((inode->is_in_backlog || inode->is_in_refuge) && disk_faults.failing_writes > 0 &&
        chance(disk_faults.failing_writes))
        bytes = span_head(bytes, room + (chance(70) ? 0 : between(0, bytes.length)));
    if (bytes.length == 0)
        return -ENOSPC;
    if (inode->is_journal) {
        struct unsynced_write *write = ring_push(&inode->unsynced, sizeof *write);
        *write = (struct unsynced_write){fiber_now()};
        text_add(&write->bytes, bytes.data, bytes.length);
    }
    inode->dirty_from = smaller(inode->dirty_from, smaller(offset, inode->data.length));
    resize(&inode->data, later(inode->data.length, offset + bytes.length));
    memcpy(inode->data.data + offset, bytes.data, bytes.length);
    inode->modified = fiber_now();
    return (int64_t)bytes.length;
}

void disk_truncate(struct inode *inode, size_t size)
{
    if (size < inode->stored.length)
        inode->cut_off = later(inode->cut_off, inode->stored.length - size);
    if (size != inode->data.length)
        inode->dirty_from = smaller(inode->dirty_from, smaller(size, inode->data.length));
    resize(&inode->data, size);
    inode->modified = fiber_now();
}

/* Stores the first `size` bytes, or with `fails` only makes believe: bytes that were overwritten
 * then stay as they were, and new ones read as NULs. */
static void store(struct inode *inode, size_t size, bool fails)
{
    if (inode->dirty_from > size)
        return;
    size = smaller(size, inode->data.length);
    resize(&inode->stored, fails ? inode->stored.length - inode->cut_off
                                 : smaller(inode->stored.length, inode->dirty_from));
    inode->cut_off = 0;
    resize(&inode->stored, size);
    if (!fails)
        copy(&inode->stored, &inode->data, inode->dirty_from, size);
    inode->dirty_from = size < inode->data.length ? size : SIZE_MAX;
}

static void forget_writes(struct inode *inode, int64_t until)
{
    while (inode->unsynced.count > 0 &&
           ((struct unsynced_write *)ring_at(&inode->unsynced, 0, sizeof(struct unsynced_write)))
                   ->time <= until)
        text_free(
            &((struct unsynced_write *)ring_pop(&inode->unsynced, sizeof(struct unsynced_write)))
                 ->bytes);
}

static struct change *change_at(size_t index)
{
    return ring_at(&changes, index, sizeof(struct change));
}

static void store_changes(uint64_t last)
{
    while (changes.count > 0 && change_at(0)->number <= last)
        ring_pop(&changes, sizeof(struct change));
}

static bool is_in(struct name name, const char *directory)
{
    return name.path != NULL && span_starts(span_of(name.path), directory) &&
           strrchr(name.path, '/') == name.path + strlen(directory);
}

void disk_sync(struct inode *inode, const char *path)
{
    int64_t began = fiber_now();
    size_t size = inode->data.length;
    uint64_t last = 0;
    for (size_t i = 0; inode->is_directory && i < changes.count; i++) {
        if (is_in(change_at(i)->added, path) || is_in(change_at(i)->removed, path))
            last = change_at(i)->number;
    }
    int64_t time =
        later(disk_faults.sync_time,
              inode->is_journal || inode->is_directory ? 0 : disk_faults.backlog_sync_time);
    fiber_sleep(between(time / 2, time));
    bool fails = (inode->is_in_backlog || inode->is_in_refuge) && disk_faults.failing_syncs > 0 &&
                 chance(disk_faults.failing_syncs);
    inode->failed_syncs += fails;
    store(inode, size, fails);
    forget_writes(inode, began);
    store_changes(fails ? 0 : last);
}

void disk_write_back(void)
{
    for (size_t i = 0; i < name_count; i++) {
        store(names[i].inode, names[i].inode->data.length, false);
        forget_writes(names[i].inode, NEVER);
    }
    store_changes(changes_made);
}

/* Of what was dirty, none may have been stored, or all, or a start, or all but a hole. */
static void tear(struct inode *inode)
{
    size_t size = inode->data.length, from = inode->dirty_from;
    if (from != SIZE_MAX && chance(70)) {
        size_t cut = chance(30) ? size : (size_t)between(from, size);
        resize(&inode->stored, chance(50) ? size : later(cut, smaller(inode->stored.length, size)));
        copy(&inode->stored, &inode->data, from, cut);
        if (chance(30))
            copy(&inode->stored, &inode->data, between(cut, size), size);
    }
    resize(&inode->data, inode->stored.length);
    copy(&inode->data, &inode->stored, 0, SIZE_MAX);
    forget_writes(inode, NEVER);
    inode->dirty_from = SIZE_MAX;
    inode->cut_off = 0;
}

void disk_cut_power(void)
{
    for (size_t kept = chance(50) ? 0 : between(0, changes.count); changes.count > kept;
         changes.count--) {
        const struct change *change = change_at(changes.count - 1);
        remove_name(change->added.path);
        add_name(change->replaced);
        add_name(change->removed);
        if (change->removed.path == NULL)
            change->added.inode->data.length = 0;
    }
    store_changes(changes_made);
    for (size_t i = 0; i < name_count; i++)
        tear(names[i].inode);
}

void disk_put(const char *path, struct span content)
{
    struct inode *inode = memory_zeroed(sizeof *inode);
    *inode = (struct inode){++inodes, .born = fiber_now(), .modified = fiber_now()};
    text_add(&inode->data, content.data, content.length);
    store(inode, content.length, false);
    change_names(NULL, path, inode);
    store_changes(changes_made);
}
