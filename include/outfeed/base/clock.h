/* Time. Every moment and duration in outfeed is an int64_t of microseconds. */
#ifndef OUTFEED_BASE_CLOCK_H
#define OUTFEED_BASE_CLOCK_H

#include <stdint.h>
#include <sys/time.h>

#define MILLISECOND INT64_C(1000)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
#define NEVER INT64_MAX

/* For times. min64() and max64() are for other numbers. */
static inline int64_t earlier(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static inline int64_t later(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static inline time_t as_seconds(int64_t time)
{
    return (time_t)(time / SECOND);
}

static inline struct timeval as_timeval(int64_t duration)
{
    return (struct timeval){.tv_sec = as_seconds(duration), .tv_usec = (int)(duration % SECOND)};
}

/* Time since the epoch on a clock that never jumps: it reads the system's date once and from then
 * on counts elapsed time. Times that another process wrote may therefore lie in the future. */
int64_t clock_now(void);

/* The system's date as it is now, to compare with the times of files. */
int64_t clock_date(void);

int64_t clock_since_boot(void);

/* When this process first read the clock. */
int64_t clock_started(void);

/* Reads the date afresh, in a process that has just been forked. */
void clock_restart(void);

#endif
