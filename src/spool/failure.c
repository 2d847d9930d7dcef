#include "outfeed/spool/failure.h"

#include "outfeed/base/clock.h"

#include <stdlib.h>
#include <string.h>

#define SHARING_TIME (100 * MILLISECOND)

/* For a failure that may pass. In strict order, an entry that was read ahead may wait long for its
 * turn, and would then wait again for what is over. */
#define STALE_TIME SECOND

static void discard(struct entry *entry)
{
    free(entry->attachment);
    entry->attachment = NULL;
}

static struct failure *attached(const struct entry *entry)
{
    bool is_failure = entry->attachment != NULL && entry->attachment->discard == discard;
    return is_failure ? CONTAINER_OF(entry->attachment, struct failure, attachment) : NULL;
}

void failure_attach(struct entry *entry, enum spool_result result, const char *cause)
{
    size_t size = strlen(cause) + 1;
    struct failure *failure = memory_resize(NULL, sizeof *failure + size);
    bool may_pass = result == SPOOL_NOT_NOW || result == SPOOL_UNSURE || result == SPOOL_HELD;
    *failure = (struct failure){.attachment = {.discard = discard},
                                .result = result,
                                .heeded = may_pass ? clock_now() + STALE_TIME : NEVER};
    memcpy(failure->cause, cause, size);
    entry->attachment = &failure->attachment;
}

const struct failure *failure_of(struct entry *entry, int64_t now)
{
    const struct failure *failure = attached(entry);
    if (failure == NULL || now - SHARING_TIME < failure->heeded)
        return failure;
    discard(entry);
    return NULL;
}

void failure_heed(struct entry *entry, int64_t now)
{
    struct failure *failure = attached(entry);
    if (failure != NULL)
        failure->heeded = earlier(failure->heeded, now);
}
