#include "outfeed/cmd/send.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/system.h"
#include "outfeed/daemon/session.h"
#include "outfeed/daemon/startup.h"
#include "outfeed/inn/inn.h"
#include "outfeed/net/tls.h"
#include "outfeed/offline/survey.h"
#include "outfeed/record/segments.h"
#include "outfeed/recover/leftover.h"
#include "outfeed/report/meter.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* With no time limit, what the peer puts off is left for another time after this long. */
#define DEFERRAL_PATIENCE (30 * SECOND)

enum {
    PASSWORDS_LIMIT = 1024 * 1024,
    WRITE_SIZE = 64 * 1024,
};

struct sending {
    const char *peer;
    char *path, *directory, *login;
    int batch;
    int64_t size; /* of what was copied */

    int64_t deadline, last_outcome;
    struct meter meter;
    struct counts counts;
    char *trouble;

    /* The new batch. */
    int rest;
    struct text lines;
    int64_t rest_size, left;
    int error;
};

/* ---- Before ---- */

/* Its lines are "HOST:USER:PASSWORD". */
static void find_login(struct sending *sending, struct peer_settings *peer)
{
    char *path = path_join(inn()->pathetc, "passwd.nntp");
    struct text content = {0};
    struct report report = {0};
    if (access(path, F_OK) == 0 &&
        !report_load(&report, "passwd.nntp", path, PASSWORDS_LIMIT, &content))
        log_warning("%.*s", (int)report.messages.length - 1, report.messages.data);
    for (struct span rest = text_span(&content); rest.length > 0 && peer->username == NULL;) {
        struct span line = span_trim(span_cut(&rest, '\n')), host = span_cut(&line, ':'),
                    user = span_cut(&line, ':'), password = span_cut(&line, ':');
        if ((span_is_nocase(host, peer->name) || span_is_nocase(host, peer->ip_name)) &&
            user.length > 0) {
            peer->username = sending->login =
                memory_format("%.*s %.*s", SPAN_ARGS(user), SPAN_ARGS(password));
            peer->username[user.length] = '\0';
            peer->password = password.length > 0 ? peer->username + user.length + 1 : NULL;
        }
    }
    text_free(&report.messages);
    text_free(&content);
    free(path);
}

/* The limits of a backlog are not for a batch, which keeps whatever is not sent. */
static void suit_settings(struct sending *sending, struct setup *setup)
{
    struct peer_settings *peer = setup->settings->peers[0];
    peer->no_backlog = peer->drop_deferred = false;
    peer->backlog_limit = peer->max_age = peer->delay = 0;
    setup->settings->record_size = setup->settings->initial_sleep = 0;
    setup->role.is_private = true;
    sending->peer = peer->name;
    if (peer->username == NULL && inn()->present)
        find_login(sending, peer);
}

static void remove_file(void *directory, const char *name)
{
    if (strcmp(name, STORE_CLAIMS) != 0)
        unlinkat(*(int *)directory, name, 0);
}

static void empty_directory(int directory)
{
    int record = segments_open_directory(directory, false);
    if (record >= 0) {
        file_list(record, remove_file, &record);
        close(record);
        unlinkat(directory, RECORD_DIRECTORY, AT_REMOVEDIR);
    }
    file_list(directory, remove_file, &directory);
}

static int copy_batch(struct sending *sending, struct store *store)
{
    char *name = memory_format("%s.B.00000001", sending->peer);
    empty_directory(store->directory);
    int fd = store_create(store, name), result = fd < 0 ? fd : file_copy(sending->batch, fd, 0);
    if (fd >= 0) {
        sending->size = lseek(fd, 0, SEEK_END);
        close(fd);
    }
    free(name);
    return result;
}

/* NULL, after a message, if it cannot begin. */
static struct store *prepare(struct sending *sending)
{
    struct store *store = NULL;
    int result = 0;
    sending->batch = open(sending->path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    enum leftover_state state =
        sending->batch >= 0 ? leftover_examine(sending->path) : LEFTOVER_ABSENT;
    if (state == LEFTOVER_ABSENT)
        log_error("%s: %s", sending->path,
                  sending->batch < 0 ? strerror(errno) : "is no batch that can be read");
    else if (state == LEFTOVER_BUSY && file_has_certain_writer(sending->batch))
        log_error("%s: a process still writes to it; rename it, and flush its site first",
                  sending->path);
    else if ((result = store_open(sending->directory, &store)) != 0)
        log_error("cannot make %s: %s", sending->directory, strerror(-result));
    else if (!store_claim(store, "send", ""))
        log_error("%s: another outfeed is sending it", sending->path);
    else if ((result = copy_batch(sending, store)) != 0)
        log_error("cannot copy %s to %s: %s", sending->path, sending->directory, strerror(-result));
    else
        return store;
    store_close(store);
    return NULL;
}

/* ---- Sending ---- */

static struct peer *the_peer(const struct session *session)
{
    return roster_at(master_roster(session->master), 0);
}

static bool step(struct session *session)
{
    struct sending *sending = session->owner;
    struct peer_snapshot peer = peer_snapshot(the_peer(session));
    int64_t now = clock_now(), settled = counts_settled(peer.counts);
    if (settled > counts_settled(&sending->counts) ||
        (peer.state == PEER_FEEDING && peer.last_deferral == 0 && peer.last_unreadable == 0))
        sending->last_outcome = now;
    sending->counts = *peer.counts;
    meter_show(&sending->meter, sending->peer, settled, settled + peer.pending.count);
    return now >= (sending->deadline != NEVER ? sending->deadline
                                              : sending->last_outcome + DEFERRAL_PATIENCE) ||
           !peer_is_busy(the_peer(session), true);
}

static void on_stopped(struct session *session)
{
    struct sending *sending = session->owner;
    struct peer_snapshot peer = peer_snapshot(the_peer(session));
    meter_end(&sending->meter);
    sending->counts = *peer.counts;
    if (session->is_interrupted || clock_now() >= sending->deadline)
        sending->trouble =
            memory_string(session->is_interrupted ? "it was interrupted" : "the time is up");
    else if (peer.last_error != NULL && !peer.has_recovered)
        sending->trouble = memory_string(peer.last_error);
    else if (peer.last_unreadable != 0 || peer.last_deferral != 0)
        sending->trouble = memory_string(peer.last_unreadable != 0 ? peer.unreadable_cause
                                                                   : "the peer has put them off");
    master_log_end(session->master);
}

/* ---- After ---- */

static void write_rest(struct sending *sending)
{
    if (sending->error == 0)
        sending->error =
            file_write_at(sending->rest, text_span(&sending->lines), sending->rest_size);
    sending->rest_size += (int64_t)sending->lines.length;
    text_clear(&sending->lines);
}

static void keep_entry(void *owner, struct entry *entry)
{
    struct sending *sending = owner;
    bool has_token = strcmp(entry_token(entry), TOKEN_BY_ID) != 0;
    text_format(&sending->lines, "%s%s%.*s\n", has_token ? entry_token(entry) : "",
                has_token && entry->id_length > 0 ? " " : "", SPAN_ARGS(entry_id(entry)));
    sending->left++;
    if (sending->lines.length >= WRITE_SIZE)
        write_rest(sending);
}

/* What we could not read stays in the batch, and so does what has been added to it meanwhile. */
static void keep_the_unread(struct sending *sending, const struct store *store)
{
    size_t before = sending->lines.length;
    char chunk[4096];
    file_load(store->directory, STORE_UNREADABLE, SIZE_MAX, &sending->lines);
    if (sending->lines.length > before && sending->trouble == NULL)
        sending->trouble = memory_string("some lines name no article");
    for (ssize_t count;
         (count = file_read_at(sending->batch, chunk, sizeof chunk, sending->size)) > 0;
         sending->size += count)
        text_add(&sending->lines, chunk, (size_t)count);
    for (struct span rest = span_after(text_span(&sending->lines), before); rest.length > 0;
         span_cut(&rest, '\n'))
        sending->left++;
}

static int rewrite_batch(struct sending *sending, const struct setup *setup, struct store *store)
{
    struct stat status;
    struct finder *finder = finder_new(store->path, setup->settings, &setup->role);
    sending->rest = store_create(store, ".rest");
    sending->error = sending->rest < 0 ? sending->rest : 0;
    int result = survey_peer(store, finder, sending->peer, keep_entry, sending);
    finder_free(finder);
    keep_the_unread(sending, store);
    write_rest(sending);
    result = result != 0 ? result : sending->error;
    if (result == 0 && !file_is_named(sending->batch, AT_FDCWD, sending->path))
        result = -ESTALE;
    if (result == 0 && fstat(sending->batch, &status) == 0)
        fchmod(sending->rest, status.st_mode & 0777);
    bool is_unchanged = sending->left > 0 && counts_settled(&sending->counts) == 0;
    if (result == 0 && !is_unchanged &&
        (sending->left == 0 ? unlink(sending->path) < 0
                            : fdatasync(sending->rest) < 0 ||
                                  renameat(store->directory, ".rest", AT_FDCWD, sending->path) < 0))
        result = -errno;
    if (sending->rest >= 0)
        close(sending->rest);
    return result;
}

static int report(const struct sending *sending, int result)
{
    const int64_t *of = sending->counts.of;
    printf("%s: offered %" PRId64, sending->peer, of[COUNT_OFFERED]);
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        printf(", %s %" PRId64, count_names[outcome], of[outcome]);
    printf(", left %" PRId64 "\n", sending->left);
    if (result < 0)
        log_error("cannot rewrite %s: %s; it still has all its lines", sending->path,
                  strerror(-result));
    else if (sending->left > 0)
        log_error("%" PRId64 " lines are left in %s: %s", sending->left, sending->path,
                  sending->trouble != NULL ? sending->trouble : "they could not be sent");
    return result < 0 || sending->left > 0;
}

static int send_from(struct sending *sending, const struct options *options, struct setup *setup,
                     struct store *store)
{
    int64_t limit = options->time_limit;
    sending->last_outcome = clock_now();
    sending->deadline = limit > 0 ? clock_now() + limit : NEVER;
    log_to_syslog(setup->settings->syslog_name);
    log_set_debug_level((int)setup->settings->debug_level);
    log_to_stderr(log_debug_level() > 0);
    if (session_run(&(struct session){.options = options,
                                      .setup = setup,
                                      .store = store,
                                      .sends = true,
                                      .reads_input = false,
                                      .step = step,
                                      .stopped = on_stopped,
                                      .owner = sending}))
        spool_close();
    log_trouble_counts(true);
    int result = rewrite_batch(sending, setup, store);
    log_to_stderr(true);

    empty_directory(store->directory);
    unlinkat(store->directory, STORE_CLAIMS, 0);
    store_close(store);
    rmdir(sending->directory);
    tls_forget_files();
    return report(sending, result);
}

/* As innxmit does, it looks in pathoutgoing for a name that is not a whole path. */
static char *locate_batch(const char *name)
{
    char *outgoing = path_join(inn()->pathoutgoing, name),
         *path = realpath(access(name, F_OK) == 0 ? name : outgoing, NULL);
    free(outgoing);
    return path != NULL ? path : memory_string(name);
}

int send_run(const struct options *options)
{
    if (!inn_load())
        return 1;
    signal(SIGPIPE, SIG_IGN);
    system_tune_allocator();
    struct setup *setup = setup_load(options);
    struct sending sending = {.path = locate_batch(options->send_file), .batch = -1};
    sending.directory =
        memory_format("%.*s.%s.sending", (int)(path_name(sending.path) - sending.path),
                      sending.path, path_name(sending.path));
    int status = 1;
    if (setup->settings->report.errors > 0) {
        startup_log_report(setup);
    } else {
        suit_settings(&sending, setup);
        struct store *store = prepare(&sending);
        status = store != NULL ? send_from(&sending, options, setup, store) : 1;
    }
    if (sending.batch >= 0)
        close(sending.batch);
    text_free(&sending.lines);
    free(sending.trouble);
    free(sending.login);
    free(sending.directory);
    free(sending.path);
    setup_free(setup);
    return status;
}
