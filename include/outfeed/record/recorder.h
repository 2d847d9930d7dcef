/* Keeps the record of outcomes and the day. It gathers both in memory, and a helper thread writes
 * them. If the disk cannot keep up, the record gets a gap; the feed never waits. */
#ifndef OUTFEED_RECORD_RECORDER_H
#define OUTFEED_RECORD_RECORDER_H

#include "outfeed/queue/store.h"
#include "outfeed/record/block.h"
#include "outfeed/record/day.h"

struct recorder;

struct recorder *recorder_new(struct store *store, const char *instance);

/* Writes what is left, and blocks for that. */
void recorder_free(struct recorder *recorder);

/* In bytes; 0 for no record of outcomes. */
void recorder_set_limit(struct recorder *recorder, int64_t limit);

/* As block_add(). */
void recorder_add(struct recorder *recorder, struct label *label, struct span id,
                  const struct recorded *recorded);

/* Where to add to the day. */
struct day *recorder_news(struct recorder *recorder);

/* Where to add lines for the day's file that the day itself does not keep. */
struct text *recorder_other_lines(struct recorder *recorder);

/* Whether the day has yet to be read from its file. A disk that hangs ends this after a while. */
bool recorder_is_starting(const struct recorder *recorder);

/* Adds what is known of one peer's day to `day`. */
void recorder_read_day(const struct recorder *recorder, const char *peer, struct day *day);

/* Another worker is about to add to the day. */
void recorder_expect_news(struct recorder *recorder);

/* Begins to write what has been gathered, unless that is only a trickle and was done lately. Call
 * it at each tick, or with `hurry` when somebody waits. Returns a number for
 * recorder_has_written(). */
uint64_t recorder_write(struct recorder *recorder, bool hurry);
bool recorder_has_written(const struct recorder *recorder, uint64_t number);

#endif
