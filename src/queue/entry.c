#include "outfeed/queue/entry.h"

#include <stdlib.h>
#include <string.h>

enum {
    MALLOC_OVERHEAD = 16
};

static size_t memory_in_use;
static size_t counts[ENTRY_HOMES];

static size_t size_of(const struct entry *entry)
{
    return sizeof *entry + entry->token_length + 1 + (entry->had_id ? entry->id_length : ID_LIMIT);
}

static struct entry *allocate(const struct entry *model)
{
    struct entry *entry = memory_resize(NULL, size_of(model));
    memory_in_use += size_of(model) + MALLOC_OVERHEAD;
    *entry = *model;
    counts[entry->home]++;
    entry->attachment = NULL;
    entry->references = 1;
    return entry;
}

struct entry *entry_new(const struct line *line, enum entry_home home, int64_t position)
{
    struct entry *entry = allocate(&(struct entry){
        .position = position,
        .arrived = line->arrived,
        .due = line->due,
        .first_fault = line->first_fault,
        .token_length = (uint16_t)line->token.length,
        .id_length = (uint8_t)line->id.length,
        .had_id = line->id.length > 0,
        .is_refeed = line->is_refeed,
        .keeps_order = line->keeps_order,
        .was_held = line->was_held,
        .home = (uint8_t)home,
        .deferrals = (uint8_t)line->deferrals,
        .strikes = (uint8_t)line->strikes,
        .stumbles = (uint8_t)line->stumbles,
    });
    memcpy(entry->text, line->token.data, line->token.length);
    entry->text[line->token.length] = '\0';
    if (entry->had_id)
        entry_set_id(entry, line->id);
    return entry;
}

struct entry *entry_hold(struct entry *entry)
{
    entry->references++;
    return entry;
}

struct entry *entry_unshare(struct entry *entry)
{
    if (entry->references == 1)
        return entry;
    struct entry *copy = allocate(entry);
    memcpy(copy->text, entry->text, entry->token_length + 1U + entry->id_length);
    entry->references--;
    return copy;
}

void entry_release(struct entry *entry)
{
    if (--entry->references > 0)
        return;
    if (entry->attachment != NULL)
        entry->attachment->discard(entry);
    counts[entry->home]--;
    memory_in_use -= size_of(entry) + MALLOC_OVERHEAD;
    free(entry);
}

void entry_set_id(struct entry *entry, struct span id)
{
    memcpy(entry->text + entry->token_length + 1, id.data, id.length);
    entry->id_length = (uint8_t)id.length;
}

void entry_move(struct entry *entry, enum entry_home home, int64_t position)
{
    counts[entry->home]--;
    counts[home]++;
    entry->home = (uint8_t)home;
    entry->position = position;
}

int64_t entry_deferral_wait(const struct entry *entry, int64_t first_wait)
{
    int64_t wait = first_wait;
    for (unsigned i = 1; i < entry->deferrals && 2 * wait <= LONGEST_DEFERRAL; i++)
        wait *= 2;
    return wait;
}

static void add_field(struct text *out, const char *label, int64_t value)
{
    if (value > 0) {
        text_add(out, label, 3);
        text_add_number(out, (uint64_t)value);
    }
}

void entry_format(const struct entry *entry, struct text *out)
{
    line_format(&(struct line){.token = {entry->text, entry->token_length}, .id = entry_id(entry)},
                out);
    add_field(out, " t=", entry->arrived / MILLISECOND);
    add_field(out, " r=", entry->due / MILLISECOND);
    add_field(out, " d=", entry->deferrals);
    add_field(out, " e=", entry->first_fault);
    add_field(out, " s=", entry->strikes);
    add_field(out, " b=", entry->stumbles);
    add_field(out, " o=", entry->is_refeed);
    add_field(out, " k=", entry->keeps_order);
    add_field(out, " h=", entry->was_held);
    text_add(out, "\n", 1);
}

size_t entry_memory(void)
{
    return memory_in_use;
}

size_t entry_count(enum entry_home home)
{
    return counts[home];
}

void entries_insert(struct ring *queue, struct entry *entry)
{
    entries_push(queue, entry);
    for (size_t i = queue->count - 1; i > 0 && entries_at(queue, i - 1)->position > entry->position;
         i--) {
        *(void **)ring_at(queue, i, sizeof(void *)) = entries_at(queue, i - 1);
        *(void **)ring_at(queue, i - 1, sizeof(void *)) = entry;
    }
}

void entries_visit(struct ring *queue, entry_visitor *visit, void *owner)
{
    for (size_t i = 0; i < queue->count; i++) {
        struct entry *entry = entries_at(queue, i);
        visit(owner, &entry);
        *(void **)ring_at(queue, i, sizeof(void *)) = entry;
    }
}

void entries_free(struct ring *queue)
{
    while (queue->count > 0)
        entry_release(entries_pop(queue));
    ring_free(queue);
}
