#include "outfeed/input/channel.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/lines.h"
#include "outfeed/base/log.h"
#include "outfeed/base/loop.h"
#include "outfeed/base/peek.h"
#include "outfeed/queue/split_line.h"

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
    struct split_lines split;
    char *rest_order, *start_order; /* for our first line and our last */
    void (*ended)(void *owner);
    void *owner;

    struct peek peek;
    struct watch *watch;
    struct timer *timer;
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
        master_pass_over(channel->route.master, channel->route.source,
                         "it is longer than 65535 bytes", text_span(carry));
    channel->overlong = true;
    memmove(carry->data, carry->data + carry->length - SALVAGE_SIZE, SALVAGE_SIZE + 1);
    carry->length = SALVAGE_SIZE;
}

static void save_piece(struct channel *channel, const char *order, struct text *piece)
{
    if (piece->length > 0 && split_line_save(channel->split, order, text_span(piece)) == 0)
        text_free(piece);
}

/* Returns whether none is left waiting. */
static bool save_pieces(struct channel *channel)
{
    save_piece(channel, channel->rest_order, &channel->unsaved_rest);
    save_piece(channel, channel->start_order, &channel->unsaved_start);
    if (channel->unsaved_rest.length + channel->unsaved_start.length == 0)
        return true;
    log_trouble(channel->route.source, "cannot save half a line now; trying again");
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
    if (channel->at_first_line && !channel->overlong && channel->peek.kind <= PEEK_PIPE &&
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
        split_line_discard(channel->split, channel->start_order);
    channel->carry_saved = false;
}

static void take_partial(struct channel *channel, struct span bytes)
{
    add_to_carry(channel, bytes);
    if (channel->overlong)
        discard_saved_carry(channel);
    else
        channel->carry_saved |=
            split_line_save(channel->split, channel->start_order, text_span(&channel->carry)) == 0;
    peek_consume(&channel->peek, bytes.length);
}

/* Returns false if the bytes were left where they are for now. */
static bool take_bytes(struct channel *channel, struct span bytes)
{
    int64_t now = clock_now();
    struct span rest = bytes, line;
    while (span_line(&rest, &line))
        take_line(channel, line, now);

    if (rest.length < bytes.length) {
        if (bytes.length <= PROMPT_SIZE)
            master_flush(channel->route.master);
        else
            master_save(channel->route.master);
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
    struct master *master = channel->route.master;
    channel->at_end = true;
    if (channel->carry.length == 0 || channel->overlong)
        return;
    if (ends_with_whole_line(channel)) {
        take_line(channel, span_of(""), clock_now());
        master_flush(master);
        discard_saved_carry(channel);
    } else {
        log_notice("%s: ends in the middle of a line, which is kept for its other half",
                   channel->route.source);
        text_add(&channel->unsaved_start, channel->carry.data, channel->carry.length);
        save_pieces(channel);
    }
}

/* Returns whether there may be more to read. */
static bool look(struct channel *channel)
{
    ssize_t count = peek_look(&channel->peek);
    if (count > 0)
        return take_bytes(channel, (struct span){channel->peek.buffer, (size_t)count});
    if (count < 0 && count != -EAGAIN && count != -ECONNRESET)
        log_error("%s: cannot read it: %s; that ends the input", channel->route.source,
                  strerror((int)-count));
    if (count != -EAGAIN)
        reach_end(channel);
    return false;
}

static void read_some(void *owner)
{
    struct channel *channel = owner;
    struct master *master = channel->route.master;
    save_pieces(channel);
    if (channel->at_end)
        return;
    int64_t lines_before = master->lines;
    for (int looks = 0;; looks++) {
        if (looks == LOOKS_A_TURN || !master_has_room(master)) {
            timer_set(channel->timer, looks == LOOKS_A_TURN ? 0 : clock_now() + ROOM_RETRY);
            break;
        }
        if (!look(channel))
            break;
    }
    if (master->lines > lines_before && master_is_gathering(master) && !channel->at_end)
        timer_advance(channel->timer, clock_now() + GATHER_TIME);
    else
        master_flush(master);
    if (channel->at_end)
        channel->ended(channel->owner);
}

/* What is in a socket or pipe dies with us. Shutting the socket makes its writer keep the rest. */
static bool close_channel(struct input *input)
{
    struct channel *channel = (struct channel *)input;
    if (channel->peek.kind == PEEK_SOCKET && !channel->at_end)
        shutdown(channel->peek.fd, SHUT_RD);
    while (!channel->at_end && channel->peek.kind <= PEEK_PIPE) {
        if (!master_has_room(channel->route.master))
            return false;
        if (++channel->closing_looks > CLOSING_LOOKS || !look(channel))
            break;
    }
    master_flush(channel->route.master);
    channel->at_end = true;
    return save_pieces(channel);
}

static void refresh_channel(struct input *input)
{
    timer_advance(((struct channel *)input)->timer, 0);
}

static void free_channel(struct input *input)
{
    struct channel *channel = (struct channel *)input;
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

struct input *channel_start(struct route route, int fd, const char *order,
                            void (*ended)(void *owner), void *owner)
{
    struct channel *channel = memory_zeroed(sizeof *channel);
    *channel = (struct channel){
        .input = {refresh_channel, close_channel, free_channel},
        .route = route,
        .split = {route.master->store, route.peer},
        .rest_order = memory_format("%s-0", order),
        .start_order = memory_format("%s-1", order),
        .ended = ended,
        .owner = owner,
        .timer = timer_new(read_some, channel),
        .at_first_line = true,
    };
    peek_open(&channel->peek, fd);
    if (channel->peek.kind <= PEEK_PIPE || isatty(fd))
        channel->watch = watch_new(fd, read_some, channel);
    timer_set(channel->timer, 0);
    return &channel->input;
}
