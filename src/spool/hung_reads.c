#include "outfeed/spool/hung_reads.h"

#include "outfeed/base/log.h"
#include "outfeed/spool/failure.h"

#include <inttypes.h>
#include <string.h>

#define LATE_TIME (30 * SECOND)

struct hung_read {
    struct read *read; /* NULL once its result has been used */
    int lane;
    int64_t ended; /* 0 while it hangs */
};

static struct hung_read *hung_at(const struct hung_reads *hung, size_t index)
{
    return ring_at(&hung->reads, index, sizeof(struct hung_read));
}

static void describe_hang(const struct read *read, struct text *out)
{
    const char *file = read->fetch.file;
    bool is_stored = file != NULL && token_is_valid(span_of(read->fetch.token));
    text_format(out, "the read of %.*s from %s%s%s has hung for %" PRId64 " s",
                SPAN_ARGS(read->fetch.id), is_stored ? read->fetch.token : "",
                is_stored ? " in " : "", file != NULL ? file : read->fetch.token,
                (clock_now() - read->began) / SECOND);
}

static void fail_for_hang(struct entry *entry, const struct read *hung, const char *prefix)
{
    struct text cause = {0};
    text_add_string(&cause, prefix);
    describe_hang(hung, &cause);
    failure_attach(entry, SPOOL_NOT_NOW, cause.data);
    log_trouble("ME", "%s; other articles go on", cause.data);
    text_free(&cause);
}

void hung_reads_add(struct hung_reads *hung, struct read *read, int lane)
{
    *(struct hung_read *)ring_push(&hung->reads, sizeof(struct hung_read)) =
        (struct hung_read){read, lane};
}

void hung_reads_end(struct hung_reads *hung, const struct read *read, int64_t now)
{
    for (size_t i = 0; i < hung->reads.count; i++) {
        if (hung_at(hung, i)->read == read)
            hung_at(hung, i)->ended = now;
    }
}

int64_t hung_reads_expire(struct hung_reads *hung, int64_t now)
{
    int64_t next = NEVER;
    for (size_t left = hung->reads.count; left > 0; left--) {
        struct hung_read one = *(struct hung_read *)ring_pop(&hung->reads, sizeof one);
        if (one.read == NULL)
            continue;
        if (one.ended != 0 && one.ended + LATE_TIME <= now) {
            read_free(one.read);
            continue;
        }
        *(struct hung_read *)ring_push(&hung->reads, sizeof one) = one;
        next = one.ended != 0 ? earlier(next, one.ended + LATE_TIME) : next;
    }
    if (hung->reads.count == 0)
        ring_free(&hung->reads);
    return next;
}

static bool is_for(const struct read *read, const struct entry *entry)
{
    return strcmp(read->text, entry_token(entry)) == 0 &&
           read->fetch.id.length == entry->id_length &&
           memcmp(read->fetch.id.data, entry_id(entry).data, entry->id_length) == 0;
}

bool hung_reads_answer(struct hung_reads *hung, struct entry *entry)
{
    for (size_t i = 0; i < hung->reads.count; i++) {
        struct hung_read *one = hung_at(hung, i);
        if (one->read == NULL || !is_for(one->read, entry))
            continue;
        if (one->ended == 0) {
            fail_for_hang(entry, one->read, "");
        } else {
            read_hand_over(one->read, entry);
            read_free(one->read);
            one->read = NULL;
        }
        return true;
    }
    return false;
}

bool hung_reads_refuse(const struct hung_reads *hung, int lane, struct entry *entry)
{
    for (size_t i = 0; i < hung->reads.count; i++) {
        const struct hung_read *one = hung_at(hung, i);
        if (one->ended == 0 && one->lane == lane) {
            fail_for_hang(entry, one->read, "too many reads hang to begin another; ");
            return true;
        }
    }
    return false;
}

void hung_reads_describe(const struct hung_reads *hung, struct text *out)
{
    size_t count = 0;
    for (size_t i = 0; i < hung->reads.count; i++) {
        if (hung_at(hung, i)->ended == 0 && count++ == 0)
            describe_hang(hung_at(hung, i)->read, out);
    }
    if (count > 1)
        text_format(out, ", and %zu more hang", count - 1);
}
