/* A doubly linked list of structs, each of which has a `struct link link`. It starts zeroed. */
#ifndef OUTFEED_BASE_LIST_H
#define OUTFEED_BASE_LIST_H

#include <stdbool.h>
#include <stddef.h>

struct link {
    struct link *previous, *next;
};

struct list {
    struct link *first, *last;
};

/* With NULL for `before`, the link becomes the first. */
static inline void list_insert_after(struct list *list, struct link *before, struct link *link)
{
    struct link **from_before = before != NULL ? &before->next : &list->first;
    *link = (struct link){.previous = before, .next = *from_before};
    *(link->next != NULL ? &link->next->previous : &list->last) = link;
    *from_before = link;
}

static inline void list_append(struct list *list, struct link *link)
{
    list_insert_after(list, list->last, link);
}

static inline void list_remove(struct list *list, struct link *link)
{
    *(link->previous != NULL ? &link->previous->next : &list->first) = link->next;
    *(link->next != NULL ? &link->next->previous : &list->last) = link->previous;
}

static inline bool list_is_empty(const struct list *list)
{
    return list->first == NULL;
}

static inline void *list_item(struct link *link, size_t offset)
{
    return link != NULL ? (char *)link - offset : NULL;
}

/* Each gives an item, or NULL. */
#define FIRST_OF(list, type) ((type *)list_item((list)->first, offsetof(type, link)))
#define LAST_OF(list, type) ((type *)list_item((list)->last, offsetof(type, link)))
#define NEXT_OF(item) list_item((item)->link.next, offsetof(__typeof__(*(item)), link))
#define PREVIOUS_OF(item) list_item((item)->link.previous, offsetof(__typeof__(*(item)), link))

#define FOR_EACH(item, list) \
    for ((item) = FIRST_OF(list, __typeof__(*(item))); (item) != NULL; (item) = NEXT_OF(item))

#endif
