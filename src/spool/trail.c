#include "outfeed/spool/trail.h"

#include <stdatomic.h>
#include <string.h>

enum {
    POISON_SCORE = 6,
    CRASH_SCORE = 2,
};

bool trail_begin(struct trail *trail, size_t slot, const char *token, struct span id)
{
    if (trail == NULL)
        return true;
    struct span name =
        span_head(strcmp(token, TOKEN_BY_ID) == 0 ? id : span_of(token), TOKEN_LIMIT);
    for (size_t i = 0; i < smaller(trail->poisoned_count, COUNT_OF(trail->poisoned)); i++) {
        if (span_is(name, trail->poisoned[i].name))
            return false;
    }
    *(char *)mempcpy(trail->reading[slot], name.data, name.length) = '\0';
    atomic_store_explicit(&trail->is_reading[slot], true, memory_order_release);
    return true;
}

void trail_end(struct trail *trail, size_t slot)
{
    if (trail != NULL)
        atomic_store_explicit(&trail->is_reading[slot], false, memory_order_release);
}

bool trail_is_in_doubt(const struct trail *trail)
{
    return trail != NULL && trail->is_in_doubt;
}

static struct suspect *find_suspect(struct trail *trail, const char *name)
{
    for (size_t i = 0; i < COUNT_OF(trail->suspects); i++) {
        if (strncmp(trail->suspects[i].name, name, TOKEN_LIMIT) == 0)
            return &trail->suspects[i];
    }
    struct suspect *suspect = &trail->suspects[trail->suspect_count++ % COUNT_OF(trail->suspects)];
    *suspect = (struct suspect){0};
    memcpy(suspect->name, name, TOKEN_LIMIT);
    return suspect;
}

bool trail_blame(struct trail *trail, bool by_sigkill)
{
    const struct suspect *worst = NULL;
    size_t count = 0;
    for (size_t slot = 0; slot < TRAIL_SLOTS; slot++) {
        if (!atomic_exchange(&trail->is_reading[slot], false))
            continue;
        struct suspect *suspect = find_suspect(trail, trail->reading[slot]);
        suspect->score += by_sigkill ? 1 : CRASH_SCORE;
        worst = worst == NULL || suspect->score > worst->score ? suspect : worst;
        count++;
    }
    bool is_poison = count == 1 && worst->score >= POISON_SCORE;
    if (is_poison)
        trail->poisoned[trail->poisoned_count++ % COUNT_OF(trail->poisoned)] = *worst;
    trail->is_in_doubt = !is_poison && worst != NULL && worst->score >= CRASH_SCORE;
    return is_poison;
}
