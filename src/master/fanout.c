#include "outfeed/master/fanout.h"

#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/master/room.h"

#include <stdlib.h>
#include <string.h>

enum {
    EXCERPT_SIZE = 100,
    CROWD = 100,
    GATHERED_LINES = 400,
};

struct fanout {
    const struct peer_services *services;
    struct roster *roster;
    struct committer *committer;
    bool input_repeats;
    int64_t lines, entries, malformed;
    int64_t first_input; /* or 0 */

    /* The peers of the last line, since the next most often names the same. */
    struct text last_names, last_valid_names;
    struct ring last_peers;
    struct ring last_named; /* by a peer's place: the last line that named it */

    struct ring woken; /* peers with new entries */
    int64_t lines_offered;
    bool is_on_beat;
    struct ring on_beat;      /* peers that had entries at the last one */
    struct timer *beat_timer; /* in case no other comes */
    bool skips_journal;
    bool is_full, input_waits;
};

static void end_beat(void *owner)
{
    struct fanout *fanout = owner;
    while (fanout->on_beat.count > 0)
        peer_miss_beat(pointers_pop(&fanout->on_beat));
}

struct fanout *fanout_new(const struct peer_services *services, struct roster *roster,
                          struct committer *committer, bool input_repeats)
{
    struct fanout *fanout = memory_zeroed(sizeof *fanout);
    *fanout = (struct fanout){services, roster, committer, input_repeats,
                              .beat_timer = timer_new(end_beat, fanout)};
    return fanout;
}

void fanout_free(struct fanout *fanout)
{
    text_free(&fanout->last_names);
    text_free(&fanout->last_valid_names);
    ring_free(&fanout->last_peers);
    ring_free(&fanout->last_named);
    ring_free(&fanout->woken);
    ring_free(&fanout->on_beat);
    timer_free(fanout->beat_timer);
    free(fanout);
}

void fanout_pass_over(struct fanout *fanout, struct origin origin, const char *fault,
                      struct span text)
{
    struct text excerpt = {0};
    text_add_printable(&excerpt, span_head(text, EXCERPT_SIZE));
    fanout->malformed++;
    if (origin.home == HOME_SOURCE || memchr(text.data, '<', text.length) != NULL)
        store_keep_unreadable(fanout_store(fanout), text);
    log_trouble(origin.name, "passing over a malformed line: %s: \"%s\"", fault, excerpt.data);
    text_free(&excerpt);
}

/* Returns false if this line has named the peer already. */
static bool note_named(struct fanout *fanout, size_t place)
{
    while (fanout->last_named.count <= place)
        *(int64_t *)ring_push(&fanout->last_named, sizeof(int64_t)) = 0;
    int64_t *line = ring_at(&fanout->last_named, place, sizeof *line);
    bool is_new = *line != fanout->lines;
    *line = fanout->lines;
    return is_new;
}

static bool has_too_many(struct span names)
{
    size_t count = 0;
    while (count <= LINE_PEER_LIMIT && span_word(&names).length > 0)
        count++;
    return count > LINE_PEER_LIMIT;
}

/* Fills `last_peers`. Returns NULL, or what is wrong with the names that are left out. */
static const char *find_peers(struct fanout *fanout, struct span names)
{
    if (names.length == fanout->last_names.length &&
        memcmp(names.data, fanout->last_names.data, names.length) == 0)
        return NULL;
    text_clear(&fanout->last_names);
    text_clear(&fanout->last_valid_names);
    fanout->last_peers.count = 0;
    if (names.length > 2 * (size_t)LINE_PEER_LIMIT && has_too_many(names))
        return "it names more than 4096 peers";

    const char *fault = NULL;
    for (struct span rest = names, name; (name = span_word(&rest)).length > 0;) {
        size_t place;
        if (!roster_admit(fanout->roster, name, &place)) {
            fault = peer_name_is_valid(name) ? "there are 4096 unconfigured peers already"
                                             : "a word after the message-id is no peer's name";
        } else if (note_named(fanout, place)) {
            pointers_push(&fanout->last_peers, roster_at(fanout->roster, place));
            text_add(&fanout->last_valid_names, " ", 1);
            text_add(&fanout->last_valid_names, name.data, name.length);
        }
    }
    if (fault == NULL)
        text_add(&fanout->last_names, names.data, names.length);
    return fault;
}

void fanout_add(struct fanout *fanout, const struct line *line, struct origin origin)
{
    fanout->lines++;
    if (fanout->first_input == 0 && origin.home == HOME_JOURNAL)
        fanout->first_input = clock_now();
    const char *fault = find_peers(fanout, line->peers);
    if (fault != NULL)
        fanout_pass_over(fanout, origin, fault, line->peers);
    if (fanout->last_peers.count == 0)
        return;

    /* Junk among the names must not get into the journal, where it would spoil the whole line. */
    struct line clean = *line;
    clean.peers = span_after(text_span(&fanout->last_valid_names), 1);
    int64_t position = origin.home == HOME_JOURNAL ? journal_add(fanout->services->journal, &clean)
                                                   : fanout->lines;
    struct entry *entry = entry_new(line, origin.home, position);
    fanout->entries += (int64_t)fanout->last_peers.count;
    for (size_t i = 0; i < fanout->last_peers.count; i++) {
        struct peer *peer = pointers_at(&fanout->last_peers, i);
        if (peer_receive(peer, entry_hold(entry)))
            pointers_push(&fanout->woken, peer);
    }
    entry_release(entry);
}

void fanout_add_text(struct fanout *fanout, struct span text, int64_t arrived, struct origin origin)
{
    struct line line;
    const char *fault;
    bool is_line = line_parse_input(text, &line, &fault);
    if (fault != NULL)
        fanout_pass_over(fanout, origin, fault, text);
    line.arrived = arrived;
    if (is_line)
        fanout_add(fanout, &line, origin);
}

/* The offers go first, so that they need not wait for the journal. That is safe: until this
 * returns, the input still holds the lines. */
void fanout_flush(struct fanout *fanout)
{
    if (fanout->woken.count > 0)
        end_beat(fanout);
    if (fanout->woken.count > 0 && fanout->is_on_beat)
        timer_set(fanout->beat_timer, clock_now() + BEAT_TIME + MILLISECOND);
    while (fanout->woken.count > 0) {
        struct peer *peer = pointers_pop(&fanout->woken);
        peer_take_news(peer, fanout->is_on_beat);
        if (fanout->is_on_beat)
            pointers_push(&fanout->on_beat, peer);
    }
    fanout->lines_offered = fanout->lines;
    fanout_save(fanout);
}

static bool order_has_gap(const struct fanout *fanout)
{
    for (size_t i = 0; i < roster_count(fanout->roster); i++) {
        struct peer *peer = roster_at(fanout->roster, i);
        if (peer_is_ordered(peer) && peer_has_unsaved(peer))
            return true;
    }
    return false;
}

/* After a kill, the journal is sent ahead of the lines that the input repeats. So in strict order,
 * no line may get there while an earlier one is in no file of ours. */
void fanout_save(struct fanout *fanout)
{
    struct journal *journal = fanout->services->journal;
    if (!journal_has_batch(journal))
        return;
    bool skips = (fanout->services->input_is_kept && !services_can_sync(fanout->services)) ||
                 (fanout->skips_journal && order_has_gap(fanout));
    if (skips)
        journal_skip(journal);
    fanout->skips_journal = (skips || journal_write(journal) < 0) && fanout->input_repeats;
}

void fanout_set_beat(struct fanout *fanout, bool is_on_beat)
{
    fanout->is_on_beat = is_on_beat;
}

bool fanout_gather(struct fanout *fanout)
{
    if (fanout->woken.count < CROWD || fanout->lines - fanout->lines_offered >= GATHERED_LINES)
        return false;
    for (size_t i = 0; i < fanout->woken.count; i++)
        peer_await_more(pointers_at(&fanout->woken, i));
    return true;
}

bool fanout_awaits_trial(const struct fanout *fanout)
{
    return fanout_store(fanout)->commits_ended == 0;
}

bool fanout_has_room(struct fanout *fanout)
{
    bool has_room = room_make(fanout->roster, (size_t)fanout_settings(fanout)->queue_memory);
    bool disk_works = store_error(fanout_store(fanout)) == 0;
    if (!has_room && !disk_works && !fanout->input_waits)
        log_warning("ME the disk and queue-memory are both full; input waits until there is room");
    else if (!has_room && !fanout->services->order_is_known)
        log_trouble("ME", "queue-memory is full of articles that must go in order; input waits "
                          "until the outfeed before this one has handed over");
    if (!has_room && !fanout->is_full)
        store_request_scan(fanout_store(fanout));
    fanout->is_full = !has_room;
    fanout->input_waits = !disk_works && (fanout->input_waits || !has_room);
    return has_room;
}

bool fanout_is_full(const struct fanout *fanout)
{
    return fanout->is_full;
}

struct commit *fanout_receipts(struct fanout *fanout)
{
    return committer_receipts(fanout->committer);
}

/* Such a name as "innfeed!" is that of another program's channel. */
bool fanout_feeds(const struct fanout *fanout, struct span name)
{
    const struct peer *peer = roster_find(fanout->roster, name);
    if (peer != NULL && peer_is_configured(peer))
        return true;
    return fanout_settings(fanout)->dynamic_peers && name.data[name.length - 1] != '!';
}

bool fanout_is_whole_name(const struct fanout *fanout, struct span name)
{
    return roster_is_whole_name(fanout->roster, name);
}

struct store *fanout_store(const struct fanout *fanout)
{
    return fanout->services->store;
}

const struct settings *fanout_settings(const struct fanout *fanout)
{
    return fanout->services->settings;
}

int64_t fanout_first_input(const struct fanout *fanout)
{
    return fanout->first_input != 0 ? fanout->first_input : NEVER;
}

int64_t fanout_lines(const struct fanout *fanout)
{
    return fanout->lines;
}

int64_t fanout_entries(const struct fanout *fanout)
{
    return fanout->entries;
}

int64_t fanout_malformed(const struct fanout *fanout)
{
    return fanout->malformed;
}
