#include "outfeed/recover/split_line.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/lines.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/queue/line.h"
#include "outfeed/queue/piece.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

/* A piece that has no start waits this long for the old process to get to the end of its input. */
#define REST_PATIENCE HOUR
#define START_PATIENCE DAY
#define QUIET_PATIENCE (90 * DAY)

/* A start that looks whole is passed on after this long, and its name gets this mark. */
#define TRIAL_TIME (5 * SECOND)
#define TRIED_MARK '+'

/* Pieces settle for this long, so that a slow process's piece is not passed over for a later one.
 */
#define SETTLING_TIME SECOND

#define JOIN_CLAIM "seam"

struct piece {
    const char *name;
    struct text bytes;
    int64_t age;
    int64_t instance; /* or -1 where its name does not tell */
    bool is_own;      /* so its rest may yet come on our input */
    bool is_used;
};

struct joined {
    struct source source;
    struct route route;
    struct store *store;
    struct text lines;
    struct commit removals;
    struct ring used; /* the names of its pieces */
    struct joiner *joiner;
};

struct listing {
    struct joined *joined;
    struct ring pieces;
    bool is_partial; /* later pieces are left out, so that none can be given up */
    bool has_others, failed, awaits_trial;
};

static bool is_among(const struct ring *names, const char *name)
{
    for (size_t i = 0; i < names->count; i++) {
        if (strcmp(pointers_at(names, i), name) == 0)
            return true;
    }
    return false;
}

static void load_piece(struct listing *listing, const char *name, const char *order)
{
    int directory = listing->joined->store->directory;
    struct stat status;
    struct writer writer;
    if (fstatat(directory, name, &status, 0) < 0)
        return;
    struct piece piece = {name,
                          {0},
                          llabs(clock_date() - file_modified(&status)),
                          writer_parse(span_of(order), &writer) ? (int64_t)writer.instance : -1,
                          span_starts(span_of(order), listing->joined->joiner->own_id)};
    int result = file_load(directory, name, LINE_LIMIT, &piece.bytes);
    listing->failed |= result < 0 && result != -EFBIG;
    *(struct piece *)ring_push(&listing->pieces, sizeof piece) = piece;
}

static struct piece *piece_at(const struct listing *listing, size_t index)
{
    return ring_at(&listing->pieces, index, sizeof(struct piece));
}

static bool ends_line(const struct piece *piece)
{
    return piece->bytes.length > 0 && piece->bytes.data[piece->bytes.length - 1] == '\n';
}

/* Stricter than the input, since pieces that don't belong together seldom get past this. */
static bool is_sound(const struct route *route, struct span text)
{
    struct line line;
    if (route->peer != NULL)
        return line_parse_batch(text, &line);
    if (line_parse_channel(text, &line) != NULL)
        return false;
    for (struct span peer; (peer = span_word(&line.peers)).length > 0;) {
        if (!peer_name_is_valid(peer))
            return false;
    }
    return true;
}

static void use_up(struct listing *listing, struct piece *piece)
{
    struct joined *joined = listing->joined;
    piece->is_used = true;
    commit_unlink(&joined->removals, joined->store->directory, piece->name);
    pointers_push(&joined->used, memory_string(piece->name));
}

static bool may_follow(const struct piece *piece, const struct piece *first, bool any_instance)
{
    return !piece->is_used && (any_instance || piece->instance == first->instance ||
                               piece->instance < 0 || first->instance < 0);
}

/* Joins the piece at `first` with those up to the next line end. Returns whether that makes a line.
 */
static bool join_from(struct listing *listing, size_t first, bool any_instance)
{
    const struct piece *start = piece_at(listing, first);
    struct text line = {0};
    size_t last = first;
    bool is_whole = false;
    for (; last < listing->pieces.count && line.length < LINE_LIMIT; last++) {
        const struct piece *piece = piece_at(listing, last);
        if (!may_follow(piece, start, any_instance))
            continue;
        text_add(&line, piece->bytes.data, piece->bytes.length);
        if (piece->age < SETTLING_TIME || (is_whole = ends_line(piece)))
            break;
    }
    is_whole =
        is_whole && is_sound(&listing->joined->route, span_head(text_span(&line), line.length - 1));
    if (is_whole)
        text_add(&listing->joined->lines, line.data, line.length);
    for (size_t i = first; is_whole && i <= last; i++) {
        if (may_follow(piece_at(listing, i), start, any_instance))
            use_up(listing, piece_at(listing, i));
    }
    text_free(&line);
    return is_whole;
}

static void add_as_line(struct listing *listing, struct piece *piece)
{
    text_add(&listing->joined->lines, piece->bytes.data, piece->bytes.length);
    text_add_string(&listing->joined->lines, "\n");
    piece->is_used = true;
}

static bool was_tried(const struct listing *listing, const struct piece *piece)
{
    return piece->name[strlen(piece->name) - 1] == TRIED_MARK ||
           is_among(&listing->joined->joiner->tried, piece->name);
}

static void try_as_it_is(struct listing *listing, struct piece *piece)
{
    struct joined *joined = listing->joined;
    listing->awaits_trial |= piece->age < TRIAL_TIME;
    if (piece->age < TRIAL_TIME)
        return;
    char *name = memory_format("%s%c", piece->name, TRIED_MARK);
    commit_rename(&joined->removals, joined->store->directory, piece->name, name);
    free(name);
    pointers_push(&joined->joiner->tried, memory_string(piece->name));
    add_as_line(listing, piece);
}

/* The line's second half cannot arrive while innd is down, the disk is full, or its channel gets no
 * article. */
static bool has_had_its_chance(const struct listing *listing, const struct piece *start)
{
    const struct joiner *joiner = listing->joined->joiner;
    int64_t since = later(clock_started(), listing->joined->store->write_failed_at);
    bool has_had_input = start->instance == joiner->instance &&
                         fanout_first_input(joiner->fanout) <= clock_now() - REST_PATIENCE;
    return !listing->is_partial && clock_now() - since >= REST_PATIENCE &&
           start->age >= (has_had_input && !listing->has_others ? START_PATIENCE : QUIET_PATIENCE);
}

/* Its start may still be in the socket of a worker that has no room to read it, or have just come.
 */
static bool is_rest_hopeless(const struct listing *listing, size_t index)
{
    for (size_t i = 0; i < index; i++) {
        if (!piece_at(listing, i)->is_used && piece_at(listing, i)->age < REST_PATIENCE)
            return false;
    }
    return piece_at(listing, index)->age >= (listing->has_others ? QUIET_PATIENCE : REST_PATIENCE);
}

/* The flush that split a line may have given the channel another name as an instance. So a start
 * that has found no rest of its own for a while may take any. */
static void settle(struct listing *listing, size_t index)
{
    struct piece *piece = piece_at(listing, index);
    if (ends_line(piece)) {
        if (is_rest_hopeless(listing, index))
            use_up(listing, piece);
    } else if (join_from(listing, index, false) ||
               (piece->age >= TRIAL_TIME && join_from(listing, index, true))) {
        return;
    } else if (was_tried(listing, piece)) {
        if (has_had_its_chance(listing, piece)) /* its rest may name more peers */
            use_up(listing, piece);
    } else if (has_had_its_chance(listing, piece)) {
        add_as_line(listing, piece); /* which is logged as malformed */
        use_up(listing, piece);
    } else if (!piece->is_own &&
               route_ends_whole(&listing->joined->route, text_span(&piece->bytes))) {
        try_as_it_is(listing, piece);
    }
}

static bool is_settling(const struct listing *listing)
{
    bool has_rest = false, has_young = false;
    for (size_t i = 0; i < listing->pieces.count; i++) {
        const struct piece *piece = piece_at(listing, i);
        has_rest |= !piece->is_used && ends_line(piece);
        has_young |= piece->age < SETTLING_TIME;
    }
    return listing->failed || (has_rest && has_young);
}

/* ---- As a source ---- */

static enum reader_progress read_lines(struct source *source)
{
    struct joined *joined = CONTAINER_OF(source, struct joined, source);
    for (struct span rest = text_span(&joined->lines), line; span_line(&rest, &line);)
        route_line(&joined->route, line, clock_now());
    fanout_flush(joined->route.fanout);
    return READER_AT_END;
}

static void add_checkpoint(struct source *source, struct commit *commit)
{
    (void)source, (void)commit;
}

static void add_removal(struct source *source, struct commit *commit)
{
    commit_merge(commit, &CONTAINER_OF(source, struct joined, source)->removals);
}

static bool close_joined(struct source *source)
{
    struct joined *joined = CONTAINER_OF(source, struct joined, source);
    bool is_gone = true;
    while (joined->used.count > 0) {
        char *name = pointers_pop(&joined->used);
        if (faccessat(joined->store->directory, name, F_OK, 0) == 0) {
            pointers_push(&joined->joiner->spent, name);
            is_gone = false;
        } else {
            free(name);
        }
    }
    store_unclaim(joined->store, JOIN_CLAIM, "");
    commit_finish(&joined->removals, false);
    text_free(&joined->lines);
    ring_free(&joined->used);
    free(joined);
    return is_gone;
}

void joiner_free(struct joiner *joiner)
{
    pointers_free(&joiner->spent);
    pointers_free(&joiner->tried);
}

struct joining split_line_join(struct joiner *joiner, const struct ring *names, const char *before,
                               bool has_others)
{
    struct fanout *fanout = joiner->fanout;
    const char *sole_peer = joiner->sole_peer;
    struct store *store = fanout_store(fanout);
    if (names->count == 0 || !store_claim(store, JOIN_CLAIM, ""))
        return (struct joining){.is_settling = names->count > 0};
    struct joined *joined = memory_zeroed(sizeof *joined);
    *joined = (struct joined){{.kind = SOURCE_WORKERS,
                               .read = read_lines,
                               .add_checkpoint = add_checkpoint,
                               .add_removal = add_removal,
                               .close = close_joined,
                               .name = NULL},
                              {.fanout = fanout,
                               .kind = sole_peer != NULL ? ROUTE_SOLE : ROUTE_CHANNEL,
                               .peer = sole_peer,
                               .origin = {.name = "a split line", .home = HOME_SOURCE}},
                              store,
                              .joiner = joiner};

    struct listing listing = {joined, .is_partial = before != NULL, .has_others = has_others};
    for (size_t i = 0; i < names->count; i++) {
        const char *name = pointers_at(names, i), *order = piece_order(name, sole_peer);
        if ((before == NULL || strcmp(order, before) < 0) && !is_among(&joiner->spent, name))
            load_piece(&listing, name, order);
    }
    for (size_t i = 0; i < listing.pieces.count && !listing.failed; i++) {
        if (!piece_at(&listing, i)->is_used)
            settle(&listing, i);
    }
    struct joining joining = {
        .source = joined->used.count + joined->lines.length > 0 ? &joined->source : NULL,
        .is_settling = is_settling(&listing),
        .awaits_trial = listing.awaits_trial};
    for (size_t i = 0; i < listing.pieces.count; i++)
        text_free(&piece_at(&listing, i)->bytes);
    ring_free(&listing.pieces);
    if (joining.source == NULL)
        close_joined(&joined->source);
    return joining;
}
