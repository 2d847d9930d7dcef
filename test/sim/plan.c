#include "plan.h"

#include "disk.h"

#include <inttypes.h>

struct plan plan;

static struct peer_plan pick_peer(int number)
{
    struct peer_plan peer = {{(char)('a' + number)}};
    peer.is_ordered = chance(30);
    peer.feeds_backlog_first = peer.is_ordered || chance(10);
    peer.connections = peer.is_ordered ? 1 : between(peer.feeds_backlog_first ? 2 : 1, 4);
    peer.has_no_backlog = chance(6);
    peer.drops_deferred = chance(4);
    peer.streams = chance(85);
    peer.limit = chance(20) ? ONE_OF(4000, 20000, 50000) : 0;
    peer.delay = chance(10) ? ONE_OF(SECOND / 2, 4 * SECOND, 15 * SECOND) : 0;
    peer.max_age = chance(8) ? ONE_OF(20 * SECOND, DAY) : 0;
    peer.highwater = ONE_OF(0, 0, 5, 100);
    peer.window = ONE_OF(0, 0, 2, 20);
    peer.latency = peer.is_ordered || !peer.streams ? ONE_OF(50, 500) : ONE_OF(50, 2000, 40000);
    peer.service_time = ONE_OF(0, 0, 100, 1000);
    peer.share = (int)ONE_OF(100, 100, 50);
    peer.unwanted = (int)ONE_OF(0, 0, 10, 90);
    peer.posts =
        !peer.streams && !peer.feeds_backlog_first && !peer.drops_deferred && number % 2 == 0;
    peer.max_rate = chance(5) ? 300000 : 0;
    peer.max_size = chance(5) ? 10000 : 0;
    peer.is_touchy = chance(4);
    plan.has_provider |= peer.posts;
    return peer;
}

void plan_pick(void)
{
    plan.follows_file = chance(50);
    plan.instances = chance(20) ? 2 : 1;
    plan.peer_count = (int)between(1, PEER_LIMIT);
    for (int i = 0; i < plan.peer_count; i++)
        plan.peers[i] = pick_peer(i);
    plan.queue_memory = ONE_OF(100000, 1000000, 24000000);
    plan.rotate_size = ONE_OF(3000, 50000, 10000000);
    plan.defer_time = ONE_OF(SECOND / 5, 2 * SECOND, 11 * SECOND);
    plan.response_timeout = ONE_OF(5 * SECOND, 30 * SECOND);
    plan.rate = ONE_OF(1, 3, 15, 40, 150);
    plan.duration = between(15 * SECOND, plan.rate > 100 ? 30 * SECOND : 90 * SECOND);
    plan.socket_size = ONE_OF(1000, 200000);
    plan.sync_time = ONE_OF(200, 2 * MILLISECOND, 10 * MILLISECOND);
    plan.cached = (int)ONE_OF(0, 90, 100, 100);
    plan.fault_share = (int)ONE_OF(10, 25, 25, 50);
    plan.status_period = (int)ONE_OF(1, 5, 20, 20, 20);
    trace("%d instances on %s, %" PRId64 " lines a second for %" PRId64 " s", plan.instances,
          plan.follows_file ? "files" : "channels", plan.rate, plan.duration / SECOND);
}

static void add_key(struct text *text, const char *key, int64_t value, const char *unit)
{
    if (value != 0)
        text_format(text, "%s: %" PRId64 "%s\n", key, value, unit);
}

static void add_peer(struct text *text, const struct peer_plan *peer)
{
    text_format(text, "peer %s {\n%s%s%s%s", peer->name,
                peer->feeds_backlog_first ? "backlog-feed-first: true\n" : "",
                peer->has_no_backlog ? "no-backlog: true\n" : "",
                peer->drops_deferred ? "drop-deferred: true\n" : "",
                peer->posts     ? "post: true\ninitial-reconnect-time: 500ms\n"
                : peer->streams ? ""
                                : "streaming: false\n");
    add_key(text, "max-connections", peer->connections, "");
    add_key(text, "backlog-limit", peer->limit, "");
    add_key(text, "delay", peer->delay / MILLISECOND, "ms");
    add_key(text, "max-age", peer->max_age / MILLISECOND, "ms");
    add_key(text, "host-queue-highwater", peer->highwater, "");
    add_key(text, "max-queue-size", peer->window, "");
    add_key(text, "max-rate", peer->max_rate, "");
    add_key(text, "max-article-size", peer->max_size, "");
    text_add_string(text, "}\n");
}

void plan_configure(int left_out)
{
    struct text text = {0};
    text_add_string(&text, "max-reconnect-time: 4\narticle-memory: 100k\n");
    add_key(&text, "queue-memory", plan.queue_memory, "");
    add_key(&text, "follow-rotate-size", plan.rotate_size, "");
    add_key(&text, "defer-time", plan.defer_time / MILLISECOND, "ms");
    add_key(&text, "response-timeout", plan.response_timeout / MILLISECOND, "ms");
    for (int i = 0; i < plan.peer_count; i++) {
        if (i != left_out)
            add_peer(&text, &plan.peers[i]);
    }
    trace("the configuration is now:\n%s", text.data);
    disk_put(CONFIG_PATH, text_span(&text));
    text_free(&text);
}
