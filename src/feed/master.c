#include "outfeed/feed/master.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/lines.h"
#include "outfeed/base/log.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/feed/keeper.h"
#include "outfeed/feed/loader.h"
#include "outfeed/feed/peer.h"
#include "outfeed/feed/spill.h"
#include "outfeed/queue/line_count.h"

#include <stdlib.h>
#include <string.h>

enum {
    UNCONFIGURED_LIMIT = 4096,
    SEGMENT_SIZE = 4 * 1024 * 1024,
    EXCERPT_SIZE = 100,
    CROWD = 100,
    GATHERED_LINES = 400,
};

static void push_peer(struct ring *peers, struct peer *peer)
{
    *(struct peer **)ring_push(peers, sizeof(struct peer *)) = peer;
}

static struct peer *peer_at(const struct ring *peers, size_t index)
{
    return *(struct peer **)ring_at(peers, index, sizeof(struct peer *));
}

struct peer *master_find(const struct master *master, struct span name)
{
    return table_find(&master->by_name, name);
}

static struct peer *add_peer(struct master *master, struct span name)
{
    struct peer *peer = peer_new(master, name);
    TAILQ_INSERT_TAIL(&master->peers, peer, link);
    table_add(&master->by_name, peer->name, peer);
    return peer;
}

static void configure_unlisted(struct master *master, struct peer *peer)
{
    struct settings *settings = master->settings;
    master->unconfigured_count++;
    peer_configure(peer, settings->dynamic_peers ? settings_add_peer(settings, peer->name) : NULL);
}

struct peer *master_find_or_add(struct master *master, struct span name)
{
    struct peer *peer = master_find(master, name);
    if (peer != NULL || !peer_name_is_valid(name) ||
        master->unconfigured_count >= UNCONFIGURED_LIMIT)
        return peer;
    peer = add_peer(master, name);
    configure_unlisted(master, peer);
    if (!peer_is_configured(peer))
        log_warning("ME unconfigured peer %s: its articles are kept until it is configured",
                    peer->name);
    return peer;
}

void master_configure(struct master *master, struct settings *settings)
{
    master->settings = settings;
    master->unconfigured = settings->defaults;
    master->unconfigured.no_backlog = master->unconfigured.backlog_feed_first = false;
    master->unconfigured.backlog_limit = master->unconfigured.max_age = 0;
    master->unconfigured_count = 0;

    struct table listed = {0};
    for (size_t i = 0; i < settings->peer_count; i++) {
        struct span name = span_of(settings->peers[i]->name);
        table_add(&listed, name.data, settings->peers[i]);
        if (master_find(master, name) == NULL)
            add_peer(master, name);
    }
    struct peer *peer;
    TAILQ_FOREACH (peer, &master->peers, link) {
        const struct peer_settings *own = table_find(&listed, span_of(peer->name));
        if (own != NULL)
            peer_configure(peer, own);
        else
            configure_unlisted(master, peer);
    }
    table_free(&listed);
    master_scan(master);
}

struct master *master_new(struct store *store, struct settings *settings, bool only_configured)
{
    struct master *master = memory_zeroed(sizeof *master);
    *master = (struct master){
        .only_configured = only_configured,
        .started = clock_now(),
        .store = store,
        .journal = journal_new(store, SEGMENT_SIZE),
        .loader = loader_new(),
    };
    TAILQ_INIT(&master->peers);
    master->keeper = keeper_new(master);
    master_configure(master, settings);
    return master;
}

void master_start(struct master *master, bool all_connections)
{
    master->all_connections = all_connections;
    master_enter(master, PHASE_RUNNING);
}

void master_enter(struct master *master, enum master_phase phase)
{
    master->phase = phase;
    struct peer *peer;
    TAILQ_FOREACH (peer, &master->peers, link) {
        if (phase == PHASE_FINISHING)
            pool_retire(peer);
        else if (phase == PHASE_CLOSED)
            pool_close(peer);
        if (phase > PHASE_RUNNING)
            spill_all(peer);
        peer_wake(peer, 0);
    }
}

void master_free(struct master *master)
{
    if (master == NULL)
        return;
    loader_free(master->loader);
    keeper_free(master->keeper);
    for (struct peer *peer = TAILQ_FIRST(&master->peers), *next; peer != NULL; peer = next) {
        next = TAILQ_NEXT(peer, link);
        peer_free(peer);
    }
    line_count_finish_all();
    journal_free(master->journal);
    table_free(&master->by_name);
    text_free(&master->last_names);
    text_free(&master->last_valid_names);
    ring_free(&master->last_peers);
    ring_free(&master->woken);
    free(master);
}

void master_pass_over(struct master *master, const char *source, const char *fault,
                      struct span text)
{
    struct text excerpt = {0};
    text_add_printable(&excerpt, span_head(text, EXCERPT_SIZE));
    master->malformed++;
    log_trouble(source, "passing over a malformed line: %s: \"%s\"", fault, excerpt.data);
    text_free(&excerpt);
}

/* Fills `last_peers`. Returns NULL, or what is wrong with the names that are left out. */
static const char *find_peers(struct master *master, struct span names)
{
    if (names.length == master->last_names.length &&
        memcmp(names.data, master->last_names.data, names.length) == 0)
        return NULL;
    text_clear(&master->last_names);
    text_clear(&master->last_valid_names);
    master->last_peers.count = 0;

    size_t count = 0;
    for (struct span rest = names;
         names.length > 2 * (size_t)LINE_PEER_LIMIT && span_word(&rest).length > 0;) {
        if (++count > LINE_PEER_LIMIT)
            return "it names more than 4096 peers";
    }
    const char *fault = NULL;
    for (struct span rest = names, name; (name = span_word(&rest)).length > 0;) {
        struct peer *peer = master_find_or_add(master, name);
        if (peer == NULL) {
            fault = peer_name_is_valid(name) ? "there are 4096 unconfigured peers already"
                                             : "a word after the message-id is no peer's name";
        } else if (peer->line != master->lines) {
            peer->line = master->lines;
            push_peer(&master->last_peers, peer);
            text_add(&master->last_valid_names, " ", 1);
            text_add(&master->last_valid_names, name.data, name.length);
        }
    }
    if (fault == NULL)
        text_add(&master->last_names, names.data, names.length);
    return fault;
}

void master_add(struct master *master, const struct line *line, const char *source)
{
    master->lines++;
    const char *fault = find_peers(master, line->peers);
    if (fault != NULL)
        master_pass_over(master, source, fault, line->peers);
    if (master->last_peers.count == 0)
        return;

    /* Junk among the names must not get into the journal, where it would spoil the whole line. */
    struct line clean = *line;
    clean.peers = span_after(text_span(&master->last_valid_names), 1);
    struct entry *entry = entry_new(line, HOME_JOURNAL, journal_add(master->journal, &clean));
    for (size_t i = 0; i < master->last_peers.count; i++) {
        struct peer *peer = peer_at(&master->last_peers, i);
        peer_receive(peer, entry_hold(entry));
        if (!peer->woken)
            push_peer(&master->woken, peer);
        peer->woken = true;
    }
    entry_release(entry);
}

void master_add_text(struct master *master, struct span text, int64_t arrived, const char *source)
{
    struct line line;
    const char *fault = line_parse_channel(text, &line);
    if (fault != NULL || memchr(line.peers.data, '<', line.peers.length) != NULL) {
        struct span whole = line_salvage(text);
        if (fault != NULL || whole.length > 0)
            master_pass_over(master, source, whole.length > 0 ? "a whole line follows junk" : fault,
                             text);
        if (whole.length > 0)
            fault = line_parse_channel(whole, &line);
    }
    line.arrived = arrived;
    if (fault == NULL)
        master_add(master, &line, source);
}

/* The offers go first, so that they need not wait for the journal. That is safe: until this
 * returns, the input still holds the lines. */
void master_flush(struct master *master)
{
    for (size_t i = 0; i < master->woken.count; i++) {
        struct peer *peer = peer_at(&master->woken, i);
        peer->woken = false;
        peer_run(peer);
    }
    master->woken.count = 0;
    master->lines_offered = master->lines;
    master_save(master);
}

void master_save(struct master *master)
{
    int64_t end = journal_end(master->journal);
    int result = journal_write(master->journal);
    if (journal_end(master->journal) > end)
        keeper_note_write(master->keeper, result);
}

bool master_is_gathering(const struct master *master)
{
    return master->woken.count >= CROWD && master->lines - master->lines_offered < GATHERED_LINES;
}

bool master_has_room(struct master *master)
{
    return keeper_make_room(master->keeper);
}

static void notice_file(void *owner, const char *file_name)
{
    struct master *master = owner;
    struct span name;
    enum backlog_kind kind;
    if (!backlog_parse_name(file_name, &name, &kind))
        return;
    struct peer *peer = master_find(master, name);
    if (peer == NULL && !master->only_configured) {
        char *stranger = memory_substring(name.data, name.length);
        if (!store_is_claimed_elsewhere(master->store, BACKLOG_CLAIM, stranger))
            peer = master_find_or_add(master, name);
        free(stranger);
    }
    if (peer != NULL)
        backlog_notice(peer->backlog, file_name);
}

void master_scan(struct master *master)
{
    int result = file_list(master->store->directory, notice_file, master);
    if (result < 0) {
        log_trouble(master->store->path, "cannot list it now: %s", strerror(-result));
        return;
    }
    struct peer *peer;
    TAILQ_FOREACH (peer, &master->peers, link) {
        backlog_end_scan(peer->backlog);
        peer_load_pause(peer); /* another instance may have been told */
        if (!backlog_is_empty(peer->backlog))
            peer_wake(peer, 0);
    }
}
