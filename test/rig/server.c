/* In place of net/stream.c. */
#include "rig.h"

#include "outfeed/base/loop.h"

#include <fnmatch.h>

struct stream {
    struct link link;
    bool is_scripted;
    const struct stream_events *events;
    void *owner;
    struct timer *timer;
    struct stream_facts facts;
    bool is_open, is_refused, is_broken, has_ended, is_paused, is_blocked;
    struct text received, replies;
    const char *awaited; /* the command that the coming article belongs to, or NULL */
    int number;          /* of that article */
};

struct rule {
    const char *pattern, *reply;
    bool is_once, is_spent;
};

struct server server;

static struct list streams;
static struct ring rules;
static struct summary commands, articles;
static struct text has; /* a byte for each article */
static size_t room;

static void alert(struct stream *stream)
{
    timer_advance(stream->timer, clock_now() + server.latency);
}

static bool has_article(const struct stream *stream, int number)
{
    return stream->is_scripted && (size_t)number < has.length && has.data[number] == 'y';
}

static void store(int number)
{
    while (has.length <= (size_t)number)
        text_add_string(&has, "n");
    has.data[number] = 'y';
    summary_add(&articles, "", number);
}

static void send_line(struct stream *stream, struct span line, int number)
{
    struct span code = span_head(line, 3);
    if (stream->is_scripted &&
        (span_is(code, "239") || span_is(code, "235") || span_is(code, "240")))
        store(number);
    if (span_is(code, "335") || span_is(code, "340")) {
        stream->awaited = span_is(code, "335") ? "ARTICLE" : "POSTING";
        stream->number = number > 0 ? number : stream->number;
    }
    text_add(&stream->replies, code.data, code.length);
    if (number > 0 && !span_starts(code, "40") && !span_is(code, "441"))
        text_format(&stream->replies, " <%d@t>", number);
    text_format(&stream->replies, "%.*s\r\n", SPAN_ARGS(span_after(line, code.length)));
}

static void send_reply(struct stream *stream, const char *reply, int number)
{
    for (struct span rest = span_of(reply); rest.length > 0 && !stream->has_ended;) {
        struct span line = span_cut(&rest, '\n');
        stream->has_ended = span_is(line, "close");
        if (!stream->has_ended)
            send_line(stream, line, number);
        alert(stream);
    }
}

static const char *usual_reply(const struct stream *stream, const char *verb, int number)
{
    static const char *const replies[][3] = {
        {"CHECK", "238", "438"}, {"TAKETHIS", "239"},    {"IHAVE", "335", "435"},
        {"ARTICLE", "235"},      {"STAT", "430", "223"}, {"POST", "340"},
        {"POSTING", "240"},      {"QUIT", "205\nclose"}, {"MODE STREAM", "203"},
        {"MODE READER", "200"},  {"connect *", "200"},
    };
    for (size_t i = 0; i < COUNT_OF(replies); i++) {
        if (fnmatch(replies[i][0], verb, 0) == 0)
            return replies[i][replies[i][2] != NULL && has_article(stream, number) ? 2 : 1];
    }
    return "500";
}

static const char *choose_reply(const struct stream *stream, const char *verb, int number)
{
    const char *command = number > 0 ? format("%s %d", verb, number) : verb;
    bool is_of_handshake =
        number == 0 && span_place_among(span_head(span_of(verb), 4), "QUIT POST LIST") < 0;
    if (stream->is_scripted && (server.notes_handshake || !is_of_handshake))
        summary_add(&commands, verb, number);
    for (size_t i = stream->is_scripted ? rules.count : 0; i-- > 0;) {
        struct rule *rule = ring_at(&rules, i, sizeof *rule);
        if (!rule->is_spent && fnmatch(rule->pattern, command, 0) == 0) {
            rule->is_spent = rule->is_once;
            return rule->reply;
        }
    }
    return usual_reply(stream, verb, number);
}

static void answer(struct stream *stream, const char *verb, int number)
{
    stream->awaited = NULL;
    stream->number = number > 0 ? number : stream->number;
    send_reply(stream, choose_reply(stream, verb, number), number);
}

static void take_line(struct stream *stream, struct span line)
{
    struct span rest = line, verb = span_word(&rest);
    int number = number_in(span_word(&rest));
    if (span_is(verb, "TAKETHIS")) {
        stream->awaited = "TAKETHIS";
        stream->number = number;
    } else {
        answer(stream, format("%.*s", SPAN_ARGS(number > 0 ? verb : line)), number);
    }
}

static void take_input(struct stream *stream)
{
    struct text *received = &stream->received;
    struct span rest = text_span(received);
    for (struct span line; !stream->has_ended && span_line(&rest, &line);) {
        if (stream->awaited == NULL)
            take_line(stream, span_trim(line));
        else if (span_is(line, ".\r"))
            answer(stream, stream->awaited, stream->number);
    }
    if (rest.length < received->length)
        memmove(received->data, rest.data, rest.length + 1);
    received->length = rest.length;
}

/* ---- For the tests ---- */

void on(const char *pattern, const char *reply)
{
    *(struct rule *)ring_push(&rules, sizeof(struct rule)) = (struct rule){pattern, reply};
}

void once(const char *pattern, const char *reply)
{
    *(struct rule *)ring_push(&rules, sizeof(struct rule)) = (struct rule){pattern, reply, true};
}

void forget_rules(void)
{
    ring_free(&rules);
}

void say(const char *reply)
{
    struct stream *stream = FIRST_OF(&streams, struct stream);
    char *words = (char *)reply + 3;
    int number = (int)strtol(words, &words, 10);
    assert_non_null(stream);
    send_reply(stream, format("%.3s%s", reply, words), number);
    pass(MOMENT);
}

void say_part(const char *bytes)
{
    struct stream *stream = FIRST_OF(&streams, struct stream);
    text_add_string(&stream->replies, bytes);
    alert(stream);
    pass(MOMENT);
}

void read_only(size_t bytes)
{
    struct stream *stream;
    room = bytes;
    FOR_EACH (stream, &streams)
        alert(stream);
}

const char *heard(void)
{
    return summary_take(&commands);
}

const char *stored(void)
{
    return summary_take(&articles);
}

void reset_server(void)
{
    assert_true(list_is_empty(&streams));
    server = (struct server){MILLISECOND, {.address = "192.0.2.1:119", .address_count = 1}};
    room = SIZE_MAX;
    forget_rules();
    heard();
    stored();
    text_free(&has);
}

/* ---- For the product ---- */

static bool has_news(const struct stream *stream)
{
    return !stream->is_paused && (stream->replies.length > 0 || stream->has_ended);
}

static void tell_owner(void *argument)
{
    struct stream *stream = argument;
    bool is_writable = stream->is_blocked && room > 0;
    if (!stream->is_open || is_writable)
        alert(stream);
    if (stream->is_refused) {
        stream->events->failed(stream->owner);
    } else if (!stream->is_open) {
        stream->is_open = true;
        stream->events->opened(stream->owner);
    } else if (is_writable) {
        stream->is_blocked = false;
        stream->events->writable(stream->owner);
    } else if (has_news(stream)) {
        stream->events->readable(stream->owner);
    }
}

struct stream *stream_open(const struct peer_settings *settings, unsigned first_address,
                           const struct stream_events *events, void *owner)
{
    struct stream *stream = memory_zeroed(sizeof *stream);
    *stream = (struct stream){.is_scripted = strcmp(settings->name, "a") == 0,
                              events,
                              owner,
                              timer_new(tell_owner, stream),
                              server.facts};
    server.first_address = first_address % server.facts.address_count;
    stream->facts.address_index = (unsigned)max64(server.first_address, server.dead_addresses);
    if (stream->is_scripted)
        list_append(&streams, &stream->link);
    server.dials += stream->is_scripted;
    server.connections += stream->is_scripted;
    answer(stream, format("connect %u", stream->facts.address_index), 0);
    stream->is_refused = (stream->has_ended && stream->replies.length == 0) ||
                         strstr(settings->name, "down") != NULL;
    alert(stream);
    return stream;
}

void stream_hand_over(struct stream *stream, const struct stream_events *events, void *owner)
{
    stream->events = events;
    stream->owner = owner;
}

void stream_close(struct stream *stream)
{
    if (stream == NULL)
        return;
    if (stream->is_scripted)
        list_remove(&streams, &stream->link);
    server.connections -= stream->is_scripted;
    timer_free(stream->timer);
    text_free(&stream->received);
    text_free(&stream->replies);
    free(stream);
}

void stream_pause_reading(struct stream *stream, bool is_paused)
{
    stream->is_paused = is_paused;
    alert(stream);
}

ssize_t stream_read(struct stream *stream, char *buffer, size_t size)
{
    struct text *replies = &stream->replies;
    size = smaller(size, replies->length);
    if (size == 0)
        return stream->has_ended ? 0 : -EAGAIN;
    memcpy(buffer, replies->data, size);
    replies->length -= size;
    memmove(replies->data, replies->data + size, replies->length + 1);
    if (replies->length > 0 || stream->has_ended)
        timer_set(stream->timer, 0);
    return (ssize_t)size;
}

ssize_t stream_write(struct stream *stream, const struct iovec *parts, int count)
{
    size_t written = 0, limit = stream->is_scripted ? room : SIZE_MAX;
    stream->is_broken |= server.fails_next_write;
    server.fails_next_write = false;
    if (stream->has_ended || stream->is_broken)
        return -EPIPE;
    for (int i = 0; i < count; i++) {
        size_t size = smaller(parts[i].iov_len, limit - written);
        text_add(&stream->received, parts[i].iov_base, size);
        stream->is_blocked |= size < parts[i].iov_len;
        written += size;
    }
    room -= limit != SIZE_MAX ? written : 0;
    server.writes += stream->is_scripted;
    stream->facts.bytes_before_compression += written;
    stream->facts.bytes_after_compression = stream->facts.bytes_before_compression / 2;
    take_input(stream);
    return (ssize_t)written;
}

size_t stream_write_size(const struct stream *stream)
{
    (void)stream;
    return 1 << 20;
}

void stream_start_tls(struct stream *stream)
{
    summary_add(&commands, "(TLS)", 0);
    stream->facts.security = "TLSv1.3";
    stream->is_open = false;
    alert(stream);
}

void stream_start_compression(struct stream *stream, enum compression kind, struct span unread)
{
    (void)kind, (void)unread;
    summary_add(&commands, "(compression)", 0);
    stream->facts.compressed = true;
    stream->facts.bytes_before_compression = 0;
}

const char *stream_error(const struct stream *stream)
{
    return stream->is_refused ? "Connection refused" : "Broken pipe";
}

const struct stream_facts *stream_facts(const struct stream *stream)
{
    return &stream->facts;
}
