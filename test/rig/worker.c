/* Puts a master and a scanner together, as the daemon does. */
#include "rig.h"

#include "outfeed/input/flush.h"

struct worker worker;

static struct store *other;

void reset_worker(void)
{
    worker = (struct worker){.setup = {.writer = {.started = EPOCH,
                                                  .parent = INT32_MAX,
                                                  .instance = writer_instance("")},
                                       .instance = ""},
                             .role = {.program = "outfeed", .arguments = "", .on_channel = true},
                             .channel = -1};
}

struct settings *load_settings(const char *configuration)
{
    struct text text = {0};
    for (struct span rest = span_of(configuration); rest.length > 0;) {
        struct span line = span_cut(&rest, ',');
        text_format(&text, "%.*s\n", SPAN_ARGS(line));
    }
    text_add_string(&text, strstr(configuration, "peer ") == NULL ? "peer a {}\n" : "");
    put_bytes(news_path("etc/outfeed.conf"), text_span(&text));
    text_free(&text);
    struct settings *settings = settings_load(news_path("etc/outfeed.conf"), NULL, 0);
    if (settings->report.errors > 0)
        fail_msg("%s", settings->report.messages.data);
    return settings;
}

static void on_ready(void *owner)
{
    (void)owner;
    master_start(worker.master, worker.all_connections);
}

void launch(const char *configuration)
{
    worker.settings = load_settings(configuration);
    assert_int_equal(store_open(news_path("spool/innfeed"), &worker.store), 0);
    store_join(worker.store, 0, "");
    worker.setup.store = worker.store;
    worker.master = master_new(&worker.setup, worker.settings);
    worker.scanner = scanner_start(&(struct scanner_setup){.master = worker.master,
                                                           .writer = worker.setup.writer,
                                                           .channel = worker.channel,
                                                           .ready = on_ready},
                                   &worker.role);
}

void start(const char *configuration)
{
    launch(configuration);
    pass(5 * SECOND);
    heard();
    logged();
    calls();
}

void reload(const char *configuration)
{
    struct settings *old = worker.settings;
    worker.settings = load_settings(configuration);
    master_configure(worker.master, worker.settings);
    scanner_set_role(worker.scanner, &worker.role);
    settings_free(old);
}

static bool on_closing(void *owner)
{
    (void)owner;
    return !worker.holds_input;
}

static void on_stopped(void *owner)
{
    (void)owner;
    worker.has_stopped = true;
}

void stop(enum urgency urgency)
{
    static const struct stop_events events = {.closing = on_closing, .stopped = on_stopped};
    if (worker.stop == NULL)
        worker.stop = stop_begin(worker.master, urgency, &events, NULL);
    else
        stop_urge(worker.stop, urgency);
}

void end_worker(void)
{
    struct worker ended = worker;
    if (ended.master == NULL)
        return;
    worker = (struct worker){.setup = ended.setup, .role = ended.role, .channel = ended.channel};
    worker.setup.writer.restarts++;
    flush_finish_all();
    scanner_stop(ended.scanner);
    assert_true(master_free(ended.master));
    scanner_free(ended.scanner);
    store_close(ended.store);
    stop_free(ended.stop);
    settings_free(ended.settings);
}

void feed_text(const char *text)
{
    struct fanout *fanout = master_fanout(worker.master);
    for (struct span rest = span_of(text), line; span_line(&rest, &line);)
        fanout_add_text(fanout, line, clock_now(),
                        (struct origin){.name = "stdin", .home = HOME_JOURNAL});
    fanout_flush(fanout);
}

void feed(int first, int last)
{
    feed_text(lines(first, last, " a"));
}

struct store *other_process(void)
{
    if (other == NULL)
        assert_int_equal(store_open(news_path("spool/innfeed"), &other), 0);
    return other;
}

void commit_other_process(void)
{
    struct commit commit = {0};
    store_begin_commit(other_process(), &commit);
    commit_run(&commit);
    store_end_commit(other_process(), &commit);
}

void end_other_process(void)
{
    store_close(other);
    other = NULL;
}

struct peer *peer(const char *name)
{
    return roster_find(master_roster(worker.master), span_of(name));
}

struct peer_snapshot snapshot(void)
{
    return peer_snapshot(peer("a"));
}

int64_t count(enum count kind)
{
    return peer_counts(peer("a"))->of[kind];
}

int64_t pending(void)
{
    return snapshot().pending.count;
}

int64_t in_memory(void)
{
    return snapshot().pending.in_memory;
}

const char *outcomes(void)
{
    struct summary summary = {0};
    for (int outcome = 0; outcome < OUTCOMES; outcome++) {
        if (count(outcome) > 0)
            summary_add(&summary, count_names[outcome], (int)count(outcome));
    }
    return summary_take(&summary);
}

const char *status(void)
{
    struct peer_snapshot now = snapshot();
    struct text reason = {0};
    snapshot_explain(&now, clock_now(), &reason);
    const char *words = format("%s%s%s", peer_state_name(now.state), reason.length > 0 ? ": " : "",
                               text_span(&reason).data);
    text_free(&reason);
    return words;
}
