#include "outfeed/spool/missing_runs.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/log.h"
#include "outfeed/inn/history.h"
#include "outfeed/spool/place.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* For this long after innd has stored it, an article is fresh. */
#define FRESH_TIME (10 * MINUTE)
/* How long a few missing articles wait to see whether they begin a run. */
#define RUN_TIME (2 * SECOND)
/* A held entry is tried more often than this, so a longer silence means that none is left. */
#define TROUBLE_TIME (30 * SECOND)
/* A witness is read again after this long: its disk may have gone since. */
#define WITNESS_TIME (10 * MILLISECOND)
#define SEARCH_TIME (100 * MILLISECOND)

enum {
    RUN_LENGTH = 5,
    WITNESS_TRIES = 8,
};

/* An article, and its rank among those of its place. */
struct stamp {
    int64_t arrived; /* in milliseconds, as the backlog keeps it */
    struct storage_token token;
};

/* For the newest article in history that is in the token's place and can be read. */
struct search {
    struct storage_token token;
    witness_reader *can_read;
    int failures;
    int64_t offset, arrived; /* of its line; the offset is -1 if there is none */
    int64_t holds_until;
};

struct place {
    struct stamp latest; /* of those that have been read */
    int64_t latest_holds_until;
    struct search search;

    struct stamp suspects[RUN_LENGTH]; /* missing, and later than any that has been read since */
    size_t suspect_count;
    int64_t last_suspect, last_held;
    char cause[512];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct place *places[PLACE_LIMIT];
static _Atomic(int64_t) last_held; /* in any place */

/* ---- With the lock held ---- */

static struct place *place_of(const struct storage_token *token)
{
    struct place **place = &places[place_number(token)];
    if (*place == NULL)
        *place = memory_zeroed(sizeof **place);
    return *place;
}

static struct stamp stamp_of(const struct storage_token *token, int64_t arrived)
{
    return (struct stamp){.arrived = arrived / MILLISECOND, .token = *token};
}

/* The numbers in the tokens of one place rise, which tells apart those that arrived together. */
static bool is_later(const struct stamp *one, const struct stamp *other)
{
    return one->arrived != other->arrived
               ? one->arrived > other->arrived
               : memcmp(&one->token, &other->token, sizeof one->token) > 0;
}

static void clear_up_to(struct place *place, const struct stamp *stamp)
{
    size_t kept = 0;
    for (size_t i = 0; i < place->suspect_count; i++) {
        if (is_later(&place->suspects[i], stamp))
            place->suspects[kept++] = place->suspects[i];
    }
    if (kept == 0)
        place->last_held = 0;
    place->suspect_count = kept;
}

static void add_suspect(struct place *place, const struct stamp *stamp, int64_t now)
{
    for (size_t i = 0; i < place->suspect_count; i++) {
        if (memcmp(&place->suspects[i].token, &stamp->token, sizeof stamp->token) == 0)
            return;
    }
    if (place->suspect_count < RUN_LENGTH) {
        place->suspects[place->suspect_count++] = *stamp;
        place->last_suspect = now;
    }
}

static bool is_in_trouble(const struct place *place, int64_t now)
{
    return place->last_held != 0 && now < place->last_held + TROUBLE_TIME;
}

static void describe(const struct place *place, struct text *out)
{
    text_add_string(out, "articles that innd has just stored in ");
    place_describe(&place->suspects[0].token, out);
    text_format(out, " are not there, and are kept until a later one can be read: %s",
                place->cause);
}

/* ---- Witnesses ---- */

void missing_runs_note_read(const struct storage_token *token, int64_t arrived)
{
    struct stamp stamp = stamp_of(token, arrived);
    pthread_mutex_lock(&lock);
    struct place *place = place_of(token);
    if (is_later(&stamp, &place->latest)) {
        place->latest = stamp;
        place->latest_holds_until = 0;
    }
    if (place->suspect_count > 0)
        clear_up_to(place, &stamp);
    pthread_mutex_unlock(&lock);
}

static bool try_line(void *owner, enum history_line_kind kind, const struct history_line *line)
{
    struct search *search = owner;
    if (kind != HISTORY_LINE_STORED || !place_is_same(&line->token, &search->token))
        return true;
    if (!search->can_read(&line->token, &line->key))
        return ++search->failures < WITNESS_TRIES;
    search->offset = line->offset;
    search->arrived = line->arrived;
    return false;
}

enum testimony {
    WITNESS_FOUND,
    WITNESS_ABSENT,
    WITNESS_UNKNOWN, /* history lacks the missing article, or has no recent one in its place */
};

/* History knows of articles that no peer has asked for, and has their true order. `line` is the
 * missing article's, or NULL. */
static enum testimony ask_history(struct place *place, const struct stamp *stamp,
                                  const struct history_line *line, witness_reader *can_read)
{
    pthread_mutex_lock(&lock);
    struct search search = place->search;
    pthread_mutex_unlock(&lock);

    if (clock_now() >= search.holds_until) {
        search = (struct search){.token = stamp->token, .can_read = can_read, .offset = -1};
        history_visit_newest(try_line, &search);
        search.holds_until = clock_now() + (search.failures == 0 ? WITNESS_TIME : SEARCH_TIME);
        pthread_mutex_lock(&lock);
        place->search = search;
        pthread_mutex_unlock(&lock);
    }
    if (line != NULL ? search.offset > line->offset : search.arrived > stamp->arrived * MILLISECOND)
        return WITNESS_FOUND;
    return line != NULL && (search.offset >= 0 || search.failures > 0) ? WITNESS_ABSENT
                                                                       : WITNESS_UNKNOWN;
}

static bool has_read_witness(struct place *place, const struct stamp *stamp,
                             witness_reader *can_read)
{
    pthread_mutex_lock(&lock);
    struct stamp latest = place->latest;
    bool is_known = clock_now() < place->latest_holds_until;
    pthread_mutex_unlock(&lock);
    if (!is_later(&latest, stamp) || !(is_known || can_read(&latest.token, NULL)))
        return false;

    pthread_mutex_lock(&lock);
    if (!is_known)
        place->latest_holds_until = clock_now() + WITNESS_TIME;
    pthread_mutex_unlock(&lock);
    return true;
}

/* ---- The verdict ---- */

static enum spool_result suspect(struct place *place, const struct stamp *stamp,
                                 const struct fetch *fetch, bool needs_witness)
{
    struct text words = {0};
    int64_t now = clock_now();
    pthread_mutex_lock(&lock);
    add_suspect(place, stamp, now);
    bool is_held = needs_witness || place->suspect_count == RUN_LENGTH,
         is_unsure = now < place->last_suspect + RUN_TIME;
    if (is_held) {
        last_held = place->last_held = now;
        snprintf(place->cause, sizeof place->cause, "%s", fetch->cause.data);
        describe(place, &words);
    }
    pthread_mutex_unlock(&lock);
    if (is_held)
        log_trouble("the spool", "%s", words.data);
    text_free(&words);
    return is_held ? SPOOL_HELD : is_unsure ? SPOOL_UNSURE : SPOOL_GONE;
}

enum spool_result missing_runs_judge(const struct storage_token *token, const struct fetch *fetch,
                                     witness_reader *can_read, bool *has_witness)
{
    int64_t now = clock_now();
    pthread_mutex_lock(&lock);
    struct place *place = place_of(token);
    bool is_foreign = fetch->finding == FINDING_FOREIGN,
         needs_witness = is_foreign || fetch->was_held || is_in_trouble(place, now);
    pthread_mutex_unlock(&lock);
    if (!needs_witness && fetch->arrived < now - FRESH_TIME)
        return SPOOL_GONE;

    /* A batch's entries arrive long after their articles, so history is asked for the age. It also
     * ends the wait of an article whose place gets no later one. */
    struct history_line line = {0};
    enum index_answer listing =
        fetch->id.length > 0 ? history_peek(fetch->id, &line) : INDEX_FOREIGN;
    bool is_listed = listing == INDEX_STORED,
         is_old = (is_listed ? line.arrived : fetch->arrived) < now - FRESH_TIME;
    if (listing == INDEX_REMOVED ||
        (is_old && (!needs_witness || (listing == INDEX_UNLISTED && !is_foreign))))
        return SPOOL_GONE;

    struct stamp stamp = stamp_of(token, fetch->arrived);
    is_listed = is_listed && memcmp(&line.token, token, sizeof *token) == 0;
    enum testimony testimony = ask_history(place, &stamp, is_listed ? &line : NULL, can_read);
    if (testimony == WITNESS_ABSENT ||
        (testimony == WITNESS_UNKNOWN && !has_read_witness(place, &stamp, can_read)))
        return suspect(place, &stamp, fetch, needs_witness);

    pthread_mutex_lock(&lock);
    clear_up_to(place, &stamp);
    pthread_mutex_unlock(&lock);
    *has_witness = true;
    return SPOOL_GONE;
}

void missing_runs_describe(struct text *out)
{
    int64_t now = clock_now();
    if (now >= last_held + TROUBLE_TIME)
        return;
    pthread_mutex_lock(&lock);
    size_t number = 0;
    while (number < PLACE_LIMIT && (places[number] == NULL || !is_in_trouble(places[number], now)))
        number++;
    if (number < PLACE_LIMIT)
        describe(places[number], out);
    pthread_mutex_unlock(&lock);
}

void missing_runs_close(void)
{
    for (size_t i = 0; i < PLACE_LIMIT; i++) {
        free(places[i]);
        places[i] = NULL;
    }
}
