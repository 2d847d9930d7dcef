/* The warnings of log.h that may recur. */
#include "outfeed/base/clock.h"
#include "outfeed/base/list.h"
#include "outfeed/base/log.h"
#include "outfeed/base/table.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define PERIOD (10 * MINUTE)

struct trouble {
    struct link link;
    struct trouble *next; /* with the same subject */
    const char *format;
    char *subject;
    char *latest;
    uint64_t repeats;
    int64_t logged;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct list by_time;
static struct table by_subject = {.minds_case = true}; /* to the first of each */

static void remember(const char *subject, const char *format, struct trouble *last)
{
    struct trouble *trouble = memory_zeroed(sizeof *trouble);
    *trouble = (struct trouble){
        .format = format, .subject = memory_string(subject), .logged = clock_now()};
    list_append(&by_time, &trouble->link);
    if (last != NULL)
        last->next = trouble;
    else
        table_add(&by_subject, trouble->subject, trouble);
}

static void forget(struct trouble *trouble)
{
    struct trouble *before = table_find(&by_subject, span_of(trouble->subject));
    if (before == trouble) {
        table_remove(&by_subject, trouble->subject);
        if (trouble->next != NULL)
            table_add(&by_subject, trouble->next->subject, trouble->next);
    } else {
        while (before->next != trouble)
            before = before->next;
        before->next = trouble->next;
    }
    list_remove(&by_time, &trouble->link);
    free(trouble->subject);
    free(trouble->latest);
    free(trouble);
}

void log_trouble(const char *subject, const char *format, ...)
{
    int saved_errno = errno;
    char message[LOG_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    pthread_mutex_lock(&lock);
    struct trouble *trouble = table_find(&by_subject, span_of(subject)), *last = NULL;
    for (; trouble != NULL && trouble->format != format; trouble = trouble->next)
        last = trouble;
    if (trouble != NULL) {
        trouble->repeats++;
        free(trouble->latest);
        trouble->latest = memory_string(message);
    } else {
        remember(subject, format, last);
        log_warning("%s: %s", subject, message);
    }
    pthread_mutex_unlock(&lock);
    errno = saved_errno;
}

static void write_count(const struct trouble *trouble)
{
    if (trouble->repeats > 0)
        log_warning("%s: %s (repeated %" PRIu64 " time%s)", trouble->subject, trouble->latest,
                    trouble->repeats, trouble->repeats == 1 ? "" : "s");
}

void log_trouble_counts(bool all)
{
    int64_t now = clock_now();
    pthread_mutex_lock(&lock);
    for (struct trouble *trouble = FIRST_OF(&by_time, struct trouble), *next;
         trouble != NULL && (all || trouble->logged <= now - PERIOD); trouble = next) {
        next = NEXT_OF(trouble);
        write_count(trouble);
        if (all || trouble->repeats == 0) {
            forget(trouble);
            continue;
        }
        trouble->repeats = 0;
        trouble->logged = now;
        list_remove(&by_time, &trouble->link);
        list_append(&by_time, &trouble->link);
    }
    if (by_subject.count == 0)
        table_free(&by_subject);
    pthread_mutex_unlock(&lock);
}

void log_trouble_over(const char *subject)
{
    pthread_mutex_lock(&lock);
    for (struct trouble *trouble; (trouble = table_find(&by_subject, span_of(subject))) != NULL;) {
        write_count(trouble);
        forget(trouble);
    }
    pthread_mutex_unlock(&lock);
}
