#include "outfeed/input/channel.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/lines.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/peek.h"
#include "outfeed/input/gathering.h"
#include "outfeed/queue/piece.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* Half a line is safest where it is, but its writer may be waiting for room behind it. */
#define PARTIAL_TIME (10 * MILLISECOND)
#define GATHER_TIME MILLISECOND
#define ROOM_RETRY (50 * MILLISECOND)

enum {
    LOOKS_A_TURN = 4,
    PROMPT_SIZE = 16 * 1024,  /* a batch this small is offered before it is journaled */
    SALVAGE_SIZE = 16 * 1024, /* of an overlong line's end, which may be a whole line */
    CLOSING_LOOKS = 64,
};

struct channel {
    struct input input;
    struct route route;
    char *rest_order, *start_order; /* for our first line and our last */
    const struct channel_events *events;
    void *owner;

    struct peek peek;
    struct watch *watch;
    struct timer *timer;
    struct gathering gathering;
    bool at_first_line, at_end;
    int64_t partial_since; /* of bytes with no line end that wait in the descriptor; 0 for none */
    int closing_looks;

    struct text carry; /* the start of a line that has been consumed */
    bool carry_saved, overlong;

    /* Pieces that the disk has had no room for. */
    struct text unsaved_rest, unsaved_start;
};

static void add_to_carry(struct channel *channel, struct span bytes)
{
    struct text *carry = &channel->carry;
    text_add(carry, bytes.data, bytes.length);
    if (carry->length < LINE_LIMIT)
        return;
    if (!channel->overlong)
        fanout_pass_over(channel->route.fanout, channel->route.origin,
                         "it is longer than 65535 bytes", text_span(carry));
    channel->overlong = true;
    memmove(carry->data, carry->data + carry->length - SALVAGE_SIZE, SALVAGE_SIZE + 1);
    carry->length = SALVAGE_SIZE;
}

static bool save_piece(const struct channel *channel, const char *order, const struct text *piece)
{
    const struct route *route = &channel->route;
    return piece_save(fanout_store(route->fanout), route->peer, order, text_span(piece)) == 0;
}

/* Returns whether none is left waiting. */
static bool save_pieces(struct channel *channel)
{
    struct text *rest = &channel->unsaved_rest, *start = &channel->unsaved_start;
    if (rest->length > 0) {
        if (save_piece(channel, channel->rest_order, rest))
            text_free(rest);
        channel->events->began_with_rest(channel->owner);
    }
    if (start->length > 0 && save_piece(channel, channel->start_order, start))
        text_free(start);
    if (rest->length + start->length == 0)
        return true;
    log_trouble(channel->route.origin.name, "cannot save half a line now; trying again");
    timer_advance(channel->timer, clock_now() + ROOM_RETRY);
    return false;
}

/* Our first line may be the rest of one that the process before us began. */
static void offer_as_rest(struct channel *channel, struct span line)
{
    text_add(&channel->unsaved_rest, line.data, line.length);
    text_add_string(&channel->unsaved_rest, "\n");
    save_pieces(channel);
}

static void take_line(struct channel *channel, struct span line, int64_t now)
{
    if (channel->carry.length > 0 || line.length >= LINE_LIMIT) {
        add_to_carry(channel, line);
        line = channel->overlong ? line_salvage(text_span(&channel->carry))
                                 : text_span(&channel->carry);
    }
    line = lines_skip_mark(line);
    if (channel->at_first_line && !channel->overlong && peek_is_stream(&channel->peek) &&
        !route_starts_whole(&channel->route, line))
        offer_as_rest(channel, line);
    if (!channel->overlong || line.length > 0)
        route_line(&channel->route, line, now);
    channel->carry.length = 0;
    channel->at_first_line = channel->overlong = false;
}

static void discard_saved_carry(struct channel *channel)
{
    if (channel->carry_saved)
        piece_discard(fanout_store(channel->route.fanout), channel->route.peer,
                      channel->start_order);
    channel->carry_saved = false;
    text_free(&channel->unsaved_start);
}

static void save_carry(struct channel *channel)
{
    text_clear(&channel->unsaved_start);
    text_add(&channel->unsaved_start, channel->carry.data, channel->carry.length);
    channel->carry_saved = true;
    save_pieces(channel);
}

static void take_partial(struct channel *channel, struct span bytes)
{
    add_to_carry(channel, bytes);
    if (channel->overlong)
        discard_saved_carry(channel);
    else
        save_carry(channel);
    peek_consume(&channel->peek, bytes.length);
}

/* Returns false if the bytes were left where they are for now. */
static bool take_bytes(struct channel *channel, struct span bytes)
{
    int64_t now = clock_now();
    struct span rest = bytes, line;
    while (channel->peek.kind == PEEK_SOCKET ? span_line(&rest, &line) : lines_cut(&rest, &line))
        take_line(channel, line, now);

    if (rest.length < bytes.length) {
        if (bytes.length <= PROMPT_SIZE)
            fanout_flush(channel->route.fanout);
        else
            fanout_save(channel->route.fanout);
        peek_consume(&channel->peek, bytes.length - rest.length);
        discard_saved_carry(channel);
    } else {
        if (channel->partial_since == 0)
            channel->partial_since = now;
        if (now < channel->partial_since + PARTIAL_TIME && !channel->overlong &&
            channel->closing_looks == 0) {
            timer_advance(channel->timer, channel->partial_since + PARTIAL_TIME);
            return false;
        }
        take_partial(channel, bytes);
    }
    channel->partial_since = 0;
    return true;
}

/* On innd's socket, a last line with no end is the first half of one. In a file it is whole. */
static bool ends_with_whole_line(const struct channel *channel)
{
    if (channel->peek.kind == PEEK_PIPE)
        return route_ends_whole(&channel->route, text_span(&channel->carry));
    return channel->peek.kind != PEEK_SOCKET;
}

static void reach_end(struct channel *channel)
{
    struct fanout *fanout = channel->route.fanout;
    channel->at_end = true;
    if (channel->carry.length == 0 || channel->overlong)
        return;
    if (ends_with_whole_line(channel)) {
        take_line(channel, span_of(""), clock_now());
        fanout_flush(fanout);
        discard_saved_carry(channel);
    } else {
        log_notice("%s: ends in the middle of a line, which is kept for its other half",
                   channel->route.origin.name);
        save_carry(channel);
    }
}

/* Returns whether there may be more to read. */
static bool look(struct channel *channel)
{
    ssize_t count = peek_look(&channel->peek);
    if (count > 0)
        return take_bytes(channel, (struct span){channel->peek.buffer, (size_t)count});
    if (count < 0 && count != -EAGAIN && count != -ECONNRESET)
        log_error("%s: cannot read it: %s; that ends the input", channel->route.origin.name,
                  strerror((int)-count));
    if (count != -EAGAIN)
        reach_end(channel);
    return false;
}

static void read_some(void *owner)
{
    struct channel *channel = owner;
    struct fanout *fanout = channel->route.fanout;
    save_pieces(channel);
    if (channel->at_end)
        return;
    int64_t lines_before = fanout_lines(fanout), began = clock_now(), next_look = 0;
    for (int looks = 0; next_look == 0; looks++) {
        if (looks == LOOKS_A_TURN || !fanout_has_room(fanout)) {
            timer_set(channel->timer, looks == LOOKS_A_TURN ? 0 : clock_now() + ROOM_RETRY);
            break;
        }
        if (!look(channel))
            break;
        if (looks == 0)
            next_look = gathering_next_look(&channel->gathering, fanout, began);
    }
    watch_pause(channel->watch, next_look != 0);
    if (next_look != 0)
        timer_advance(channel->timer, next_look);
    if (next_look == 0 && fanout_lines(fanout) > lines_before && !channel->at_end &&
        fanout_gather(fanout))
        timer_set(channel->timer, clock_now() + GATHER_TIME);
    else
        fanout_flush(fanout);
    if (channel->at_end)
        channel->events->ended(channel->owner);
}

/* What is in a socket or pipe dies with us. Shutting the socket makes its writer keep the rest. */
static bool close_channel(struct input *input, bool for_good)
{
    struct channel *channel = CONTAINER_OF(input, struct channel, input);
    channel->at_end |= !for_good;
    if (channel->peek.kind == PEEK_SOCKET && !channel->at_end)
        shutdown(channel->peek.fd, SHUT_RD);
    while (!channel->at_end && peek_is_stream(&channel->peek)) {
        if (!fanout_has_room(channel->route.fanout))
            return false;
        if (++channel->closing_looks > CLOSING_LOOKS || !look(channel))
            break;
    }
    fanout_flush(channel->route.fanout);
    channel->at_end = true;
    return save_pieces(channel);
}

static void refresh_channel(struct input *input)
{
    timer_advance(CONTAINER_OF(input, struct channel, input)->timer, 0);
}

static void free_channel(struct input *input)
{
    struct channel *channel = CONTAINER_OF(input, struct channel, input);
    watch_free(channel->watch);
    timer_free(channel->timer);
    peek_close(&channel->peek);
    text_free(&channel->carry);
    text_free(&channel->unsaved_rest);
    text_free(&channel->unsaved_start);
    free(channel->rest_order);
    free(channel->start_order);
    free(channel);
}

struct input *channel_start(struct route route, int fd, const struct writer *writer,
                            const struct channel_events *events, void *owner)
{
    char name[WRITER_NAME_SIZE];
    writer_format(writer, name);
    struct channel *channel = memory_zeroed(sizeof *channel);
    *channel = (struct channel){
        .input = {.refresh = refresh_channel, .close = close_channel, .free = free_channel},
        .route = route,
        .rest_order = memory_format("%s" PIECE_REST, name),
        .start_order = memory_format("%s" PIECE_START, name),
        .events = events,
        .owner = owner,
        .timer = timer_new(read_some, channel),
        .at_first_line = true,
    };
    peek_open(&channel->peek, fd);
    if (peek_is_stream(&channel->peek) || isatty(fd))
        channel->watch = watch_new(fd, read_some, channel);
    timer_set(channel->timer, 0);
    return &channel->input;
}
