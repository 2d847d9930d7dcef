#include "outfeed/spool/job.h"

#include "outfeed/spool/cache.h"
#include "outfeed/spool/failure.h"

#include <stdlib.h>
#include <string.h>

#define JOB_TIME (2 * MILLISECOND)

struct read *read_new(const struct entry *entry)
{
    struct span id = entry_id(entry);
    size_t size = entry->token_length + 1 + id.length;
    struct read *read = memory_resize(NULL, sizeof *read + size);
    *read = (struct read){.fetch = {.token = read->text,
                                    .id = {read->text + entry->token_length + 1, id.length},
                                    .arrived = entry->arrived,
                                    .was_held = entry->was_held}};
    memcpy(read->text, entry->text, size);
    return read;
}

void read_free(struct read *read)
{
    fetch_free(&read->fetch);
    ring_free(&read->waiters);
    free(read);
}

static bool leave_waiting(struct read *read, enum read_state state)
{
    return atomic_compare_exchange_strong(&read->state, &(enum read_state){READ_WAITING}, state);
}

bool read_withdraw(struct read *read)
{
    return leave_waiting(read, READ_WITHDRAWN);
}

static void run_read(struct job *job, struct read *read)
{
    struct fetch *fetch = &read->fetch;
    read->result = crash_record_begin(job->crash_record, job->slot, fetch->token, fetch->id)
                       ? spool_read(fetch)
                       : fetch_fail(fetch, SPOOL_POISONED, "reading it keeps killing the worker");
    crash_record_end(job->crash_record, job->slot);
    job->bytes += fetch->bytes.length;
    job->finished++;
}

void job_run(struct job *job)
{
    int64_t start = clock_now();
    for (size_t i = 0;
         i < job->reads.count && job->duration < JOB_TIME && job->bytes < job->byte_limit; i++) {
        struct read *read = pointers_at(&job->reads, i);
        read->began = start + job->duration;
        if (!leave_waiting(read, READ_RUNNING))
            continue;
        run_read(job, read);
        job->duration = clock_now() - start;
        read->state = READ_FINISHED;
    }
}

void read_hand_over(struct read *read, struct entry *entry)
{
    if (read->result == SPOOL_FOUND)
        cache_keep(entry, article_new(read->fetch.bytes));
    else
        failure_attach(entry, read->result, read->fetch.cause.data);
    read->fetch.bytes = (struct span){0};
}
