#include "outfeed/spool/failure.h"

#include <stdlib.h>
#include <string.h>

#define SHARING_TIME (100 * MILLISECOND)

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
    *failure =
        (struct failure){.attachment = {.discard = discard}, .result = result, .heeded = NEVER};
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
