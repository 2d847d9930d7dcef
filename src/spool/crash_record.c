#include "outfeed/spool/crash_record.h"

#include <stdatomic.h>
#include <string.h>

enum {
    POISON_SCORE = 6,
    CRASH_SCORE = 2,
};

bool crash_record_begin(struct crash_record *crash_record, size_t slot, const char *token,
                        struct span id)
{
    if (crash_record == NULL)
        return true;
    struct span name =
        span_head(strcmp(token, TOKEN_BY_ID) == 0 ? id : span_of(token), TOKEN_LIMIT);
    for (size_t i = 0; i < smaller(crash_record->poisoned_count, COUNT_OF(crash_record->poisoned));
         i++) {
        if (span_is(name, crash_record->poisoned[i].name))
            return false;
    }
    *(char *)mempcpy(crash_record->reading[slot], name.data, name.length) = '\0';
    atomic_store_explicit(&crash_record->is_reading[slot], true, memory_order_release);
    return true;
}

void crash_record_end(struct crash_record *crash_record, size_t slot)
{
    if (crash_record != NULL)
        atomic_store_explicit(&crash_record->is_reading[slot], false, memory_order_release);
}

bool crash_record_is_in_doubt(const struct crash_record *crash_record)
{
    return crash_record != NULL && crash_record->is_in_doubt;
}

static struct suspect *find_suspect(struct crash_record *crash_record, const char *name)
{
    for (size_t i = 0; i < COUNT_OF(crash_record->suspects); i++) {
        if (strncmp(crash_record->suspects[i].name, name, TOKEN_LIMIT) == 0)
            return &crash_record->suspects[i];
    }
    struct suspect *suspect =
        &crash_record->suspects[crash_record->suspect_count++ % COUNT_OF(crash_record->suspects)];
    *suspect = (struct suspect){0};
    memcpy(suspect->name, name, TOKEN_LIMIT);
    return suspect;
}

bool crash_record_blame(struct crash_record *crash_record, bool by_sigkill)
{
    const struct suspect *worst = NULL;
    size_t count = 0;
    for (size_t slot = 0; slot < CRASH_RECORD_SLOTS; slot++) {
        if (!atomic_exchange(&crash_record->is_reading[slot], false))
            continue;
        struct suspect *suspect = find_suspect(crash_record, crash_record->reading[slot]);
        suspect->score += by_sigkill ? 1 : CRASH_SCORE;
        worst = worst == NULL || suspect->score > worst->score ? suspect : worst;
        count++;
    }
    bool is_poison = count == 1 && worst->score >= POISON_SCORE;
    if (is_poison)
        crash_record->poisoned[crash_record->poisoned_count++ % COUNT_OF(crash_record->poisoned)] =
            *worst;
    crash_record->is_in_doubt = !is_poison && worst != NULL && worst->score >= CRASH_SCORE;
    return is_poison;
}
