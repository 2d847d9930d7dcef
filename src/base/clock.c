#include "outfeed/base/clock.h"

#include <pthread.h>
#include <time.h>

enum {
    READ_TRIES = 8,
    LONGEST_READ = MILLISECOND / 5,
};

static pthread_once_t once = PTHREAD_ONCE_INIT;
static int64_t started;
static int64_t boot_date;

static int64_t read_clock(clockid_t id)
{
    struct timespec time;
    clock_gettime(id, &time);
    return time.tv_sec * SECOND + time.tv_nsec / 1000;
}

/* Time that passes between the readings would set this process's clock behind the next one's. */
static void read_date(void)
{
    for (int tries = 0; tries < READ_TRIES; tries++) {
        int64_t before = read_clock(CLOCK_BOOTTIME);
        started = read_clock(CLOCK_REALTIME);
        int64_t after = read_clock(CLOCK_BOOTTIME);
        boot_date = started - after;
        if (after - before <= LONGEST_READ)
            return;
    }
}

int64_t clock_now(void)
{
    pthread_once(&once, read_date);
    return boot_date + read_clock(CLOCK_BOOTTIME);
}

int64_t clock_date(void)
{
    return read_clock(CLOCK_REALTIME);
}

int64_t clock_since_boot(void)
{
    return read_clock(CLOCK_BOOTTIME);
}

int64_t clock_started(void)
{
    pthread_once(&once, read_date);
    return started;
}

void clock_restart(void)
{
    pthread_once(&once, read_date);
    read_date();
}
