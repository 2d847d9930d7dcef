#include "outfeed/peer/backoff.h"

#include "outfeed/base/log.h"
#include "outfeed/base/system.h"

#include <stdlib.h>
#include <string.h>

#define CEILING_TIME MINUTE

/* Whatever the settings say, the wait grows from the first of these to the second. */
#define FIRST_FLOOR (10 * MILLISECOND)
#define LAST_FLOOR SECOND

/* And beyond a burst, dials are this far apart even if none fails. */
#define DIAL_COST (250 * MILLISECOND)

enum {
    SPARE_DIALS = 16,  /* in a burst, beyond one for each connection */
    CAUSE_PREFIX = 40, /* causes that start alike count as the same trouble */
};

void backoff_free(struct backoff *backoff)
{
    free(backoff->last_error);
}

static int64_t doubled(int64_t first, int64_t longest, unsigned failures)
{
    int64_t wait = first;
    for (unsigned i = 1; i < failures && wait < longest; i++)
        wait = later(2 * wait, FIRST_FLOOR);
    return earlier(wait, longest);
}

/* The jitter keeps peers that failed together from returning together. */
static int64_t next_wait(const struct backoff *backoff)
{
    const struct peer_settings *settings = backoff->context->settings;
    int64_t wait =
        doubled(settings->initial_reconnect_time, settings->max_reconnect_time, backoff->failures);
    wait -= wait / 4 / UINT8_MAX * system_random_byte();
    return later(wait, doubled(FIRST_FLOOR, LAST_FLOOR, backoff->failures));
}

void backoff_note_trouble(struct backoff *backoff, const char *cause, enum blame blame)
{
    const char *name = backoff->context->name;
    int64_t now = clock_now();
    if (backoff->last_error != NULL && strncmp(backoff->last_error, cause, CAUSE_PREFIX) != 0 &&
        now > backoff->last_error_time + SECOND / 4)
        log_trouble_over(name);
    free(backoff->last_error);
    backoff->last_error = memory_string(cause);
    backoff->last_error_time = now;
    backoff->has_connected = backoff->has_recovered = false;
    log_trouble(name, "%s; its articles are kept, and it will be tried again%s", cause,
                blame == BLAME_PEER ? REMOTE_FAULT : "");
}

void backoff_note_failure(struct backoff *backoff, const char *cause, enum blame blame)
{
    int64_t now = clock_now();
    backoff_note_trouble(backoff, cause, blame);

    /* Connections that break together are one failure. */
    if (now >= backoff->retry_at) {
        if (backoff->failures++ == 0)
            backoff->failing_since = now;
        backoff->retry_at = now + next_wait(backoff);
    }
    context_wake(backoff->context, backoff->retry_at);
}

void backoff_note_ceiling(struct backoff *backoff)
{
    backoff->ceiling_until = clock_now() + CEILING_TIME;
}

void backoff_note_connection(struct backoff *backoff)
{
    backoff->has_connected = true;
}

void backoff_note_verdict(struct backoff *backoff)
{
    if (backoff->failures > 1) {
        log_trouble_over(backoff->context->name);
        log_notice("%s: feeding again (the remote fault is over)", backoff->context->name);
    }
    backoff->failures = 0;
    backoff->has_recovered = true;
}

void backoff_forgive(struct backoff *backoff)
{
    backoff->retry_at = backoff->ceiling_until = 0;
    backoff->dials = (struct quota){0};
    if (backoff->failures > 2)
        backoff->failures = 2;
}

bool backoff_take_dial(struct backoff *backoff, bool has_connection, int64_t connection_limit,
                       int64_t now)
{
    int64_t earliest = later(
        backoff->retry_at, quota_next(&backoff->dials, DIAL_COST, connection_limit + SPARE_DIALS));
    if (has_connection)
        earliest = later(earliest, backoff->ceiling_until);
    if (now < earliest)
        context_wake(backoff->context, earliest);
    else
        quota_use(&backoff->dials, DIAL_COST, now);
    return now >= earliest;
}
