/* Unit tests of the feed. They run the real master, recovery, peers and connections on one thread,
 * with real files, a clock that the test moves, and a server that the test scripts.
 *
 * Article 7 has the token g/7 and the id <7@t>. Lists of articles are written "1-3, 7". Whatever is
 * called a pattern is one for fnmatch(). Each test starts in an empty backlog directory, and must
 * leave no descriptor, timer or entry behind. */
#ifndef RIG_H
#define RIG_H

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/master/stop.h"
#include "outfeed/net/stream.h"
#include "outfeed/recover/scanner.h"

#include <errno.h>
#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#define TEST(name)                                            \
    static void name(void **state);                           \
    __attribute__((constructor)) static void add_##name(void) \
    {                                                         \
        add_test(#name, name);                                \
    }                                                         \
    static void name(void **state __attribute__((unused)))

void add_test(const char *name, CMUnitTestFunction run);

/* ---- Text: text.c ---- */

#define assert_like(text, pattern) check_like(text, pattern, __FILE__, __LINE__)
void check_like(const char *text, const char *pattern, const char *file, int line);

/* A string that lasts until the end of the test. */
const char *format(const char *format, ...) PRINTF_LIKE(1);

/* Lines for these articles, each with `rest` behind its id. */
const char *lines(int first, int last, const char *rest);

/* Such as "CHECK 1-3, QUIT". Starts zeroed. */
struct summary {
    struct text text;
    size_t item_end; /* of the last word and its first number */
    char word[32];
    int last;
};

/* `number` is 0 for none. */
void summary_add(struct summary *summary, const char *word, int number);
/* Leaves it empty. */
const char *summary_take(struct summary *summary);

/* The number in an id or a token, or 0. */
int number_in(struct span word);

/* What has been logged since the last call. */
const char *logged(void);

void reset_text(void);

/* ---- Time: clock.c ---- */

#define EPOCH (INT64_C(1800000000) * SECOND)
#define MOMENT (50 * MILLISECOND) /* enough for any exchange with the server */

/* Runs the loop. */
void pass(int64_t duration);
/* Moves the clock, and runs nothing. */
void leap(int64_t duration);

/* Runs the loop, a timer at a time, until the condition holds. That must take so long. */
#define assert_after(least, most, condition)                                       \
    for (int64_t began = clock_now();                                              \
         wait_on(condition, began + (least), began + (most), __FILE__, __LINE__);) \
    continue
#define assert_within(most, condition) assert_after(0, most, condition)
bool wait_on(bool holds, int64_t earliest, int64_t latest, const char *file, int line);

/* How long a helper thread takes to begin a task. */
extern int64_t task_time;
/* How many timers have fired. */
extern int turns;

void reset_clock(void);

/* ---- Files: disk.c ---- */

void put(const char *path, const char *content);
void put_bytes(const char *path, struct span content);
void append(const char *path, const char *content);
void remove_file(const char *path);
/* Of the files whose names match: all their bytes; the first one's name; how many there are. */
const char *content(const char *pattern);
const char *name_of(const char *pattern);
int count_files(const char *pattern);
/* Such as "a.B: 4-6; a.R: 1-3", without the files' stamps and ids. */
const char *files(const char *pattern);
/* Whether all that has been written to them is synced. */
bool is_synced(const char *pattern);
/* Whether the first is locked by a writer. */
bool is_locked(const char *pattern);

/* The product's calls are known by such words as "sync a.R": the verb is open, reopen (to read and
 * write), create, read, write, sync, cut, rename or remove, and the backlog directory is ".". From
 * now on, those that match fail.
 */
void fail_calls(const char *pattern, int error);
/* Syncs of the files whose names match fail as they do on Linux: once for each open file. */
void lose_writes(const char *pattern);
/* From now on, files can grow by nothing, or by so many bytes in all. */
void fill_disk(void);
void leave_room(size_t bytes);
void mend_disk(void);

/* Those that have changed or synced a file since the last call, a line for each. */
const char *calls(void);
int count_calls(const char *pattern);

int count_descriptors(void);
void reset_disk(void);

/* ---- Peer a's server: server.c. Other peers are always well, or down if their names say so. ----
 */

struct server {
    int64_t latency;
    struct stream_facts facts; /* of each connection */
    bool notes_handshake;      /* for heard() */
    unsigned dead_addresses;   /* the first so many, which a dial passes over */
    bool fails_next_write;
    unsigned first_address; /* that the last dial has asked for */
    int dials, connections, writes;
};
extern struct server server;

/* It answers commands that match so, rather than by taking each article once. The last rule wins.
 * Commands are as heard() gives them, and the first is "connect ADDRESS". A reply gets the id. It
 * may have several lines, of which "close" hangs up. */
void on(const char *pattern, const char *reply);
void once(const char *pattern, const char *reply);
#define SILENCE ""
void forget_rules(void);

/* Sends such a reply as "238 7" on the oldest connection, and lets a moment pass. */
void say(const char *reply);
/* The same for just these bytes. */
void say_part(const char *bytes);

/* It reads only so many further bytes; SIZE_MAX for all. */
void read_only(size_t bytes);

/* Since the last call: the commands, and the articles that it has stored. */
const char *heard(void);
const char *stored(void);

void reset_server(void);

/* ---- INN and its spool: inn.c ---- */

enum {
    ARTICLES = 100 /* that can be told apart here; later ones are all alike */
};

struct installation {
    bool is_absent;
    bool is_cold; /* only helper threads can read articles */
    struct {
        enum spool_result result;
        int64_t read_time;
        size_t padding;
        const char *headers; /* in place of those of a local posting */
    } articles[ARTICLES];
    int reads, flushes;
};
extern struct installation installation;

/* The absolute path of one below the directory that has etc, outgoing, run and spool. */
const char *news_path(const char *path);

void reset_inn(const char *root);

/* ---- The worker: worker.c ---- */

struct worker {
    /* These may be set before it starts. */
    struct master_setup setup;
    struct role role;
    int channel;
    bool all_connections;

    struct store *store;
    struct settings *settings;
    struct master *master;
    struct scanner *scanner;
    struct stop *stop;
    bool holds_input; /* when a stop wants to close it */
    bool has_stopped;
};
extern struct worker worker;

/* A configuration has commas for its line ends. One with no peer gets the peer a. */
struct settings *load_settings(const char *configuration);
void launch(const char *configuration);
/* The same, and waits until it is at rest. What has been heard, logged and called is forgotten. */
void start(const char *configuration);
void reload(const char *configuration);
/* Begins a stop, or makes it more urgent. */
void stop(enum urgency urgency);
/* Frees the worker, whether it has stopped or not. */
void end_worker(void);

/* Gives it lines of input. The first is for peer a. */
void feed(int first, int last);
void feed_text(const char *text);

/* Another process that uses the backlog directory; the same one until it ends. */
struct store *other_process(void);
void end_other_process(void);
void commit_other_process(void);

struct peer *peer(const char *name);

/* Of peer a. */
struct peer_snapshot snapshot(void);
int64_t count(enum count kind);
int64_t pending(void);
int64_t in_memory(void);
const char *outcomes(void); /* such as "accepted 3, dropped 1" */
const char *status(void);   /* such as "down: the peer is down" */

void reset_worker(void);

#endif
