/* A news server that only counts, for articles named <NUMBER@...>. It is many peers at once, each
 * on a port of its own. It prints its ports, "connected" when every peer has a connection, and once
 * every peer has had or refused every article, the time and its measurements as JSON.
 *
 *     -p PEERS -n ARTICLES -s SIZE   an article of another size is fatal
 *     -w EVERY     want only each EVERY-th article
 *     -d MS        hold each reply for this long
 *     -j MS        and for up to this much more, at random
 *     -a N -z N    but only from and until so many articles are settled
 *     -t FILE      speak TLS
 *     -i FD -l FILE   once connected, write the file's lines to FD one at a time, and
 *                     measure the time from each to its offer and to its arrival
 *     -r RATE      lines a second for that: 1000
 *     -e 1         take articles of any numbers
 *     -o 1         an article out of order is fatal
 *     -u PEERS     more peers, which take anything and are not counted
 */
#include "sink_wire.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/ring.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#define TERMINATOR "\r\n.\r\n"

struct client {
    struct wire wire;
    bool is_listener;
    long peer;
    struct text line, replies;

    bool in_article;
    char id[256];
    long number;
    size_t size, matched; /* of the article so far, and of its terminator */
};

struct held {
    struct client *client;
    int64_t due;
    struct text replies;
};

static long peers = 1, uncounted, articles, size, every = 1, delay, input = -1;
static long jitter, late_from, late_until, rate = 1000, wants_order, takes_any;
static const char *certificate;
static int epoll;
static long connected, settled;
static bool *has_connection, *is_settled;
static struct ring held;
static struct span unwritten;
static int64_t *written_at, *to_offer, *to_arrival;
static long written, offer_count, arrival_count;
static bool *is_offered;
static int64_t late_since;

static int64_t nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

static int compare(const void *a, const void *b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

static void print_percentiles(const char *name, int64_t *samples, long count)
{
    qsort(samples, count, sizeof *samples, compare);
    printf(", \"%s\": [%ld, %ld]", name, samples[count / 2], samples[count * 99 / 100]);
}

static void settle(struct client *client, long number)
{
    if (client->peer >= peers || articles == 0)
        return;
    if (takes_any)
        number = settled;
    if (number < 0 || number >= articles)
        log_fatal("article %ld was never sent", number);
    if (is_settled[client->peer * articles + number])
        return;
    is_settled[client->peer * articles + number] = true;
    if (input >= 0)
        to_arrival[arrival_count++] = nanoseconds() - written_at[number];
    if (wants_order && number != settled)
        log_fatal("article %ld comes out of order", number);
    if (++settled == late_from)
        late_since = nanoseconds();
    if (settled < peers * articles)
        return;

    printf("{\"done\": %ld, \"late_since\": %ld", nanoseconds(), late_since);
    if (input >= 0) {
        print_percentiles("offer", to_offer, offer_count);
        print_percentiles("arrival", to_arrival, arrival_count);
    }
    puts("}");
}

static void note_offer(const struct client *client, long number)
{
    if (input < 0 || client->peer >= peers || number >= articles ||
        is_offered[client->peer * articles + number])
        return;
    is_offered[client->peer * articles + number] = true;
    to_offer[offer_count++] = nanoseconds() - written_at[number];
}

static void reply(struct client *client, const char *code, struct span id)
{
    text_add(&client->replies, code, 4);
    text_add(&client->replies, id.data, id.length);
    text_add(&client->replies, "\r\n", 2);
}

static void take_command(struct client *client, struct span line)
{
    bool is_check = line.length > 8 && memcmp(line.data, "CHECK ", 6) == 0;
    if (is_check || span_starts(line, "TAKETHIS ")) {
        struct span id =
            span_head(span_after(span_head(line, line.length - 1), is_check ? 6 : 9), 255);
        long number = 0;
        for (const char *digit = id.data + 1; *digit != '@' && digit < id.data + id.length; digit++)
            number = 10 * number + *digit - '0';
        note_offer(client, number);
        if (is_check && number % every != 0)
            settle(client, number);
        if (is_check) {
            reply(client, number % every == 0 ? "238 " : "438 ", id);
            return;
        }
        *(char *)mempcpy(client->id, id.data, id.length) = '\0';
        client->in_article = true;
        client->number = number;
        client->size = client->matched = 0;
    } else if (span_starts(line, "COMPRESS DEFLATE")) {
        wire_write(&client->wire, span_of("206 Go on\r\n"));
        wire_compress(&client->wire);
    } else {
        reply(client,
              span_starts(line, "MODE STREAM") ? "203 "
              : span_starts(line, "QUIT")      ? "205 "
                                               : "500 ",
              span_of("-"));
    }
}

/* Returns how many of the bytes are the article's. */
static size_t find_end(struct client *client, struct span bytes)
{
    size_t at = 0;
    for (; client->matched > 0 && client->matched < 5 && at < bytes.length; at++)
        client->matched = bytes.data[at] == TERMINATOR[client->matched] ? client->matched + 1
                                                                        : bytes.data[at] == '\r';
    if (client->matched > 0)
        return at;
    /* Each article has a known size, so its end need not be sought in all of it. */
    size_t expected =
        size > 0 && client->size + at + 5 < (size_t)size ? size - 5 - client->size : at;
    at = expected < bytes.length ? expected : bytes.length;
    const char *end = memmem(bytes.data + at, bytes.length - at, TERMINATOR, 5);
    if (end != NULL) {
        client->matched = 5;
        return end + 5 - bytes.data;
    }
    for (size_t tail = 4; tail > 0 && client->matched == 0; tail--) {
        if (bytes.length - at >= tail &&
            memcmp(bytes.data + bytes.length - tail, TERMINATOR, tail) == 0)
            client->matched = tail;
    }
    return bytes.length;
}

static void take_bytes(void *owner, struct span bytes)
{
    struct client *client = owner;
    for (struct span line; bytes.length > 0;) {
        if (client->in_article) {
            size_t used = find_end(client, bytes);
            client->size += used;
            bytes = span_after(bytes, used);
            client->in_article = client->matched < 5;
            if (client->in_article)
                continue;
            if (size > 0 && client->size != (size_t)size)
                log_fatal("%s has %zu bytes", client->id, client->size);
            reply(client, "239 ", span_of(client->id));
            settle(client, client->number);
        } else if (!span_line(&bytes, &line)) {
            text_add(&client->line, bytes.data, bytes.length);
            return;
        } else if (client->line.length > 0) {
            text_add(&client->line, line.data, line.length);
            take_command(client, text_span(&client->line));
            text_clear(&client->line);
        } else {
            take_command(client, line);
        }
    }
}

static void watch(int fd, void *owner)
{
    epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {owner}});
}

static void accept_client(const struct client *listener)
{
    struct client *client = memory_zeroed(sizeof *client);
    client->peer = listener->peer;
    wire_open(&client->wire, accept(listener->wire.fd, NULL, NULL), certificate);
    wire_write(&client->wire, span_of("200 sink\r\n"));
    watch(client->wire.fd, client);
    if (!has_connection[client->peer] && ++connected == peers + uncounted)
        puts("connected");
    has_connection[client->peer] = true;
}

static bool is_late(void)
{
    return delay > 0 && settled >= late_from && (late_until == 0 || settled < late_until);
}

static int64_t next_jitter(void)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005U + 1442695040888963407U;
    return (int64_t)(state >> 33) % (jitter * 1000000 + 1);
}

static void serve(struct client *client)
{
    if (!wire_read(&client->wire, take_bytes, client)) {
        wire_close(&client->wire);
        client->wire = (struct wire){-1};
        text_free(&client->line);
        text_free(&client->replies);
        if (delay == 0)
            free(client);
    } else if ((is_late() || held.count > 0) && client->replies.length > 0) {
        *(struct held *)ring_push(&held, sizeof(struct held)) =
            (struct held){client, nanoseconds() + (is_late() ? delay * 1000000 + next_jitter() : 0),
                          client->replies};
        client->replies = (struct text){0};
    } else {
        wire_write(&client->wire, text_span(&client->replies));
        text_clear(&client->replies);
    }
}

static void tick(int timer)
{
    static uint64_t ticks_connected;
    uint64_t count;
    struct span line;
    if (read(timer, &count, sizeof count) < 0)
        return;
    while (held.count > 0 &&
           ((struct held *)ring_at(&held, 0, sizeof(struct held)))->due <= nanoseconds()) {
        struct held *due = ring_pop(&held, sizeof *due);
        wire_write(&due->client->wire, text_span(&due->replies));
        text_free(&due->replies);
    }
    if (connected == peers + uncounted)
        ticks_connected += count;
    while (written < (long)ticks_connected - rate * 3 / 10 && span_line(&unwritten, &line)) {
        written_at[written++] = nanoseconds();
        if (write((int)input, line.data, line.length + 1) < 0)
            log_fatal("cannot write a line: %m");
    }
}

static void parse_flags(int argc, char **argv)
{
    static const char letters[] = "punswdijazroe";
    long *const numbers[] = {&peers, &uncounted,   &articles, &size,      &every,
                             &delay, &input,       &jitter,   &late_from, &late_until,
                             &rate,  &wants_order, &takes_any};
    static struct text lines;
    for (int flag; (flag = getopt(argc, argv, "p:u:n:s:w:d:i:t:l:j:a:z:r:o:e:")) != -1;) {
        if (strchr(letters, flag) != NULL)
            *numbers[strchr(letters, flag) - letters] = strtol(optarg, NULL, 10);
        else if (flag == 't')
            certificate = optarg;
        else if (flag != 'l' || file_load(AT_FDCWD, optarg, SIZE_MAX, &lines) < 0)
            log_fatal("bad arguments");
    }
    unwritten = text_span(&lines);
}

static void listen_for(long peer)
{
    struct client *listener = memory_zeroed(sizeof *listener);
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    if (bind(fd, (void *)&address, sizeof address) < 0 || listen(fd, 64) < 0 ||
        getsockname(fd, (void *)&address, &(socklen_t){sizeof address}) < 0)
        log_fatal("cannot listen: %m");
    *listener = (struct client){{fd}, true, peer};
    watch(fd, listener);
    printf("%d ", ntohs(address.sin_port));
}

int main(int argc, char **argv)
{
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
    signal(SIGPIPE, SIG_IGN);
    setvbuf(stdout, NULL, _IOLBF, 0);
    parse_flags(argc, argv);
    has_connection = memory_zeroed(peers + uncounted);
    is_settled = memory_zeroed(peers * articles);
    written_at = memory_zeroed(articles * sizeof(int64_t));
    is_offered = memory_zeroed(peers * articles);
    to_offer = memory_zeroed(input >= 0 ? peers * articles * sizeof(int64_t) : 0);
    to_arrival = memory_zeroed(input >= 0 ? peers * articles * sizeof(int64_t) : 0);

    epoll = epoll_create1(0);
    for (long peer = 0; peer < peers + uncounted; peer++)
        listen_for(peer);
    puts("");
    int timer = timerfd_create(CLOCK_MONOTONIC, 0);
    watch(timer, NULL);
    if (delay > 0 || input >= 0)
        timerfd_settime(timer, 0,
                        &(struct itimerspec){{0, 1000000000 / rate}, {0, 1000000000 / rate}}, NULL);

    for (;;) {
        struct epoll_event events[64];
        int count = epoll_wait(epoll, events, COUNT_OF(events), -1);
        for (int i = 0; i < count; i++) {
            struct client *client = events[i].data.ptr;
            if (client == NULL)
                tick(timer);
            else if (client->is_listener)
                accept_client(client);
            else
                serve(client);
        }
    }
}
