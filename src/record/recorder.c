#include "outfeed/record/recorder.h"

#include "outfeed/base/log.h"
#include "outfeed/base/quota.h"
#include "outfeed/base/task.h"
#include "outfeed/record/day_file.h"
#include "outfeed/record/segments.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* A trickle of outcomes is written this often, after the first few times. Each writing costs the
 * disk a page for the record and one for the day, however little it adds. */
#define WRITE_PERIOD (2 * MINUTE)

/* For how long the day's file is read at each tick, when another worker is about to add to it. */
#define EAGER_TIME (3 * SECOND)

#define LONGEST_START (5 * SECOND)
#define FULL_DISK_REST (10 * SECOND)

enum {
    BLOCK_LIMIT = 128 * 1024,
    BLOCKS_TO_A_LIMIT = 32,
    UNWRITTEN_LIMIT = 4 * 1024 * 1024,
    PROMPT_WRITES = 8,
    TRICKLE_OUTCOMES = 4096,
};

/* The helper's, while it writes. */
struct writing {
    struct ring blocks; /* texts */
    int64_t limit;
    struct text lines;
    bool has_day;
    struct day_file file;
    struct day_news news;
    int error, day_error;
};

struct recorder {
    struct store *store;
    int directory;
    char *instance;
    struct task_lane *lane;
    int64_t limit, written_limit, resting_until;

    struct block block;
    size_t block_limit;
    struct ring sealed; /* texts */
    size_t sealed_size;

    struct day known, news;
    struct text unwritten; /* lines that are among the known */
    int64_t outcomes;      /* since the day was last written */
    struct quota writes;
    int64_t started, next_look, eager_until;

    struct writing writing;
    bool is_writing, is_wanted;
    uint64_t begun, ended;
};

static void begin_writing(struct recorder *recorder, bool has_day);

struct recorder *recorder_new(struct store *store, const char *instance)
{
    struct recorder *recorder = memory_zeroed(sizeof *recorder);
    *recorder = (struct recorder){store, store->directory, memory_string(instance),
                                  task_lane_new(1), .started = clock_now()};
    recorder_expect_news(recorder);
    return recorder;
}

void recorder_expect_news(struct recorder *recorder)
{
    recorder->eager_until = clock_now() + EAGER_TIME;
}

void recorder_set_limit(struct recorder *recorder, int64_t limit)
{
    recorder->limit = limit;
    recorder->block_limit = smaller(BLOCK_LIMIT, (size_t)(limit / BLOCKS_TO_A_LIMIT));
    if (recorder->begun == 0)
        begin_writing(recorder, true);
}

static void seal(struct recorder *recorder)
{
    struct text block = {0};
    block_seal(&recorder->block, &block);
    if (block.length > 0 && recorder->sealed_size < UNWRITTEN_LIMIT) {
        *(struct text *)ring_push(&recorder->sealed, sizeof block) = block;
        recorder->sealed_size += block.length;
    } else if (block.length > 0) {
        log_trouble("ME", "the disk is too slow for the record of outcomes, which gets a gap");
        text_free(&block);
    }
}

static void write_out(void *argument)
{
    struct recorder *recorder = argument;
    struct writing *writing = &recorder->writing;
    writing->error = writing->day_error = 0;
    if (writing->blocks.count == 0 && writing->limit >= 0)
        segments_cut(recorder->directory, writing->limit);
    while (writing->blocks.count > 0) {
        struct text *block = ring_pop(&writing->blocks, sizeof *block);
        if (writing->error == 0)
            writing->error = segments_append(recorder->directory, text_span(block), writing->limit);
        text_free(block);
    }
    if (writing->has_day)
        writing->day_error =
            day_file_exchange(&writing->file, recorder->directory, recorder->instance,
                              text_span(&writing->lines), &writing->news);
}

static void take_news(struct recorder *recorder)
{
    struct writing *writing = &recorder->writing;
    if (writing->day_error != 0 && writing->lines.length < UNWRITTEN_LIMIT)
        text_add(&recorder->unwritten, writing->lines.data, writing->lines.length);
    if (writing->news.is_whole) {
        day_free(&recorder->known);
        recorder->known = writing->news.whole;
        day_parse(&recorder->known, text_span(&recorder->unwritten));
    }
    day_parse(&recorder->known, text_span(&writing->news.lines));
    text_free(&writing->news.lines);
    text_free(&writing->lines);
    writing->news = (struct day_news){0};
}

static void end_writing(void *argument)
{
    struct recorder *recorder = argument;
    int error = recorder->writing.error;
    recorder->is_writing = false;
    recorder->ended = recorder->begun;
    if (error != 0) {
        log_trouble(recorder->store->path, "the record of outcomes gets a gap: %s",
                    strerror(-error));
        recorder->resting_until = clock_now() + FULL_DISK_REST;
    }
    take_news(recorder);
    if (recorder->is_wanted || recorder->sealed.count > 0)
        begin_writing(recorder, recorder->is_wanted);
}

static bool disk_is_full(const struct recorder *recorder)
{
    return store_error(recorder->store) == -ENOSPC || store_error(recorder->store) == -EDQUOT;
}

/* A full disk gets all of the record's space. */
static void begin_writing(struct recorder *recorder, bool has_day)
{
    struct writing *writing = &recorder->writing;
    int64_t limit = disk_is_full(recorder) ? 0 : recorder->limit;
    if (has_day) {
        struct text lines = {0};
        seal(recorder);
        day_format(&recorder->news, clock_now(), &lines);
        day_free(&recorder->news);
        day_parse(&recorder->known, text_span(&lines));
        text_add(&recorder->unwritten, lines.data, lines.length);
        writing->lines = recorder->unwritten;
        recorder->unwritten = (struct text){0};
        text_free(&lines);
    }
    ring_free(&writing->blocks);
    writing->blocks = recorder->sealed;
    writing->limit =
        writing->blocks.count > 0 || limit != recorder->written_limit || recorder->begun == 0
            ? limit
            : -1;
    writing->has_day = has_day;
    recorder->written_limit = limit;
    recorder->sealed = (struct ring){0};
    recorder->sealed_size = 0;
    recorder->is_writing = true;
    recorder->is_wanted = false;
    recorder->begun++;
    task_start(recorder->lane, write_out, end_writing, recorder);
}

void recorder_add(struct recorder *recorder, struct label *label, struct span id,
                  const struct recorded *recorded)
{
    recorder->outcomes++;
    if (recorder->limit == 0 || id.length == 0 || recorded->time < recorder->resting_until)
        return;
    if (block_size(&recorder->block) < recorder->block_limit &&
        block_add(&recorder->block, label, id, recorded))
        return;
    seal(recorder);
    block_add(&recorder->block, label, id, recorded);
    if (!recorder->is_writing)
        begin_writing(recorder, false);
}

struct day *recorder_news(struct recorder *recorder)
{
    return &recorder->news;
}

struct text *recorder_other_lines(struct recorder *recorder)
{
    return &recorder->unwritten;
}

bool recorder_is_starting(const struct recorder *recorder)
{
    return recorder->ended == 0 && clock_now() < recorder->started + LONGEST_START;
}

void recorder_read_day(const struct recorder *recorder, const char *peer, struct day *day)
{
    const struct peer_day *parts[] = {day_find(&recorder->known, peer),
                                      day_find(&recorder->news, peer)};
    struct text lines = {0};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (parts[i] != NULL)
            day_format_peer(parts[i], clock_now(), &lines);
    }
    day_parse(day, text_span(&lines));
    text_free(&lines);
}

uint64_t recorder_write(struct recorder *recorder, bool hurry)
{
    int64_t now = clock_now();
    bool is_wanted = hurry || now < recorder->eager_until ||
                     recorder->outcomes >= TRICKLE_OUTCOMES ||
                     (disk_is_full(recorder) ? 0 : recorder->limit) != recorder->written_limit;
    bool has_news = block_size(&recorder->block) + recorder->news.peers.count > 0;
    if (!is_wanted && now < (has_news ? quota_next(&recorder->writes, WRITE_PERIOD, PROMPT_WRITES)
                                      : recorder->next_look))
        return recorder->begun;

    if (!is_wanted && has_news)
        quota_use(&recorder->writes, WRITE_PERIOD, now);
    recorder->outcomes = 0;
    recorder->next_look = now + WRITE_PERIOD;
    recorder->is_wanted = recorder->is_writing;
    if (!recorder->is_writing)
        begin_writing(recorder, true);
    return recorder->begun + recorder->is_wanted;
}

bool recorder_has_written(const struct recorder *recorder, uint64_t number)
{
    return recorder->ended >= number;
}

void recorder_free(struct recorder *recorder)
{
    recorder_write(recorder, true);
    task_lane_free(recorder->lane);
    block_free(&recorder->block);
    ring_free(&recorder->sealed);
    ring_free(&recorder->writing.blocks);
    day_free(&recorder->known);
    day_free(&recorder->news);
    text_free(&recorder->unwritten);
    free(recorder->instance);
    free(recorder);
}
