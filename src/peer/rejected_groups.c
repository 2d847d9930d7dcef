#include "outfeed/peer/rejected_groups.h"

#include "outfeed/record/day.h"
#include "outfeed/spool/article.h"

#include <stdlib.h>
#include <string.h>

enum {
    GROUP_LIMIT = 32,
    CROSSPOST_LIMIT = 8, /* an article in more groups is rejected for that, as a rule */
};

struct group {
    int64_t weight;            /* all its rejections */
    struct group_counts fresh; /* since the last report */
    char name[];
};

static struct group *find(const struct rejected_groups *groups, struct span name)
{
    for (size_t i = 0; i < groups->groups.count; i++) {
        struct group *group = pointers_at(&groups->groups, i);
        if (span_is(name, group->name))
            return group;
    }
    return NULL;
}

/* A new one takes the place of the rarest. */
static struct group *add(struct rejected_groups *groups, struct span name)
{
    struct ring *list = &groups->groups;
    struct group *group = memory_zeroed(sizeof *group + name.length + 1);
    memcpy(group->name, name.data, name.length);
    if (list->count < GROUP_LIMIT) {
        pointers_push(list, group);
        return group;
    }
    struct group **rarest = ring_at(list, 0, sizeof(void *));
    for (size_t i = 1; i < list->count; i++) {
        struct group **other = ring_at(list, i, sizeof(void *));
        rarest = (*other)->weight < (*rarest)->weight ? other : rarest;
    }
    free(*rarest);
    return *rarest = group;
}

static void note_rejection(struct rejected_groups *groups, struct span name)
{
    struct group *group = find(groups, name);
    if (group == NULL)
        group = add(groups, name);
    group->weight++;
    group->fresh.rejected++;
}

void rejected_groups_note(struct rejected_groups *groups, struct span article, bool is_rejected)
{
    struct span names = article_header(article, "Newsgroups");
    groups->noted[is_rejected]++;
    if (!is_rejected) {
        /* A cross-post matches none: it may have been accepted for any of its groups. */
        struct group *group = find(groups, names);
        if (group != NULL)
            group->fresh.accepted++;
        return;
    }
    for (int i = 0; i < CROSSPOST_LIMIT && names.length > 0; i++) {
        struct span name = span_trim(span_cut(&names, ','));
        if (day_is_group_name(name))
            note_rejection(groups, name);
    }
}

void rejected_groups_report(struct rejected_groups *groups, const char *peer, int64_t slot,
                            struct text *lines)
{
    for (size_t i = 0; i < groups->groups.count; i++) {
        struct group *group = pointers_at(&groups->groups, i);
        if (group->fresh.rejected + group->fresh.accepted > 0)
            day_format_group(peer, slot, group->name, group->fresh, lines);
        group->fresh = (struct group_counts){0};
    }
    groups->noted[false] = groups->noted[true] = 0;
}

void rejected_groups_free(struct rejected_groups *groups)
{
    pointers_free(&groups->groups);
}
