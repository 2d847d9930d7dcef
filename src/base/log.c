#include "outfeed/base/log.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <syslog.h>
#include <time.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static char *syslog_name;
static bool use_stderr = true, is_daemon;
static int file = -1;
static char file_time_format[128];
static atomic_int debug_level;

void log_to_syslog(const char *name)
{
    pthread_mutex_lock(&lock);
    char *old_name = syslog_name;
    syslog_name = memory_string(name);
    openlog(syslog_name, LOG_PID | LOG_NDELAY, LOG_NEWS);
    free(old_name);
    pthread_mutex_unlock(&lock);
}

void log_as_daemon(void)
{
    is_daemon = true;
}

void log_to_stderr(bool enabled)
{
    pthread_mutex_lock(&lock);
    use_stderr = enabled;
    pthread_mutex_unlock(&lock);
}

int log_to_file(const char *path, const char *time_format)
{
    int fd = path != NULL ? open(path, O_RDWR | O_APPEND | O_CREAT | O_CLOEXEC, 0664) : -1;
    if (path != NULL && fd < 0)
        return -errno;
    pthread_mutex_lock(&lock);
    if (file >= 0)
        close(file);
    file = fd;
    snprintf(file_time_format, sizeof file_time_format, "%s", time_format);
    pthread_mutex_unlock(&lock);
    return 0;
}

bool log_file_has_moved(const char *path)
{
    return path != NULL && file >= 0 && !file_is_named(file, AT_FDCWD, path);
}

/* There is nowhere to report that the log could not be written. */
static void write_out(int fd, struct span bytes)
{
    while (write(fd, bytes.data, bytes.length) < 0 && errno == EINTR)
        continue;
}

void log_shrink_file(int64_t limit, int64_t keep)
{
    struct stat status;
    pthread_mutex_lock(&lock);
    if (file >= 0 && fstat(file, &status) == 0 && status.st_size > limit && status.st_size > keep) {
        char *tail = memory_zeroed((size_t)keep);
        ssize_t count = file_read_at(file, tail, (size_t)keep, status.st_size - keep);
        struct span rest = {tail, count > 0 ? (size_t)count : 0}, torn;
        if (span_line(&rest, &torn) && ftruncate(file, 0) == 0)
            write_out(file, rest);
        free(tail);
    }
    pthread_mutex_unlock(&lock);
}

void log_set_debug_level(int level)
{
    debug_level = level > 0 ? level : 0;
}

int log_debug_level(void)
{
    return debug_level;
}

static void write_line(int fd, const char *prefix, const char *message)
{
    char *line = memory_format("%s: %s\n", prefix, message);
    write_out(fd, span_of(line));
    free(line);
}

void log_format_date(char date[LOG_DATE_SIZE], const char *format)
{
    struct tm fields;
    time_t now = as_seconds(clock_date());
    date[strftime(date, LOG_DATE_SIZE, format, localtime_r(&now, &fields))] = '\0';
}

static void write_to_file(const char *message)
{
    char date[LOG_DATE_SIZE], prefix[2 * LOG_DATE_SIZE];
    log_format_date(date, file_time_format);
    snprintf(prefix, sizeof prefix, "%s %s[%ld]", date,
             syslog_name != NULL ? syslog_name : program_invocation_short_name, (long)getpid());
    write_line(file, prefix, message);
}

/* "ME" marks a log line as about no peer. It means nothing to somebody who has typed a command. */
static const char *for_stderr(const char *message)
{
    bool has_mark = span_starts(span_of(message), "ME ") || span_starts(span_of(message), "ME: ");
    return has_mark && !is_daemon ? strchr(message, ' ') + 1 : message;
}

static __attribute__((format(printf, 2, 0))) void emit(int priority, const char *format,
                                                       va_list arguments)
{
    int saved_errno = errno;
    char raw[LOG_MESSAGE_SIZE];
    vsnprintf(raw, sizeof raw, format, arguments);
    struct text message = {0};
    text_add_printable(&message, span_of(raw));

    pthread_mutex_lock(&lock);
    if (syslog_name != NULL && priority != LOG_DEBUG)
        syslog(priority, "%s", message.data);
    if (file >= 0)
        write_to_file(message.data);
    if (use_stderr && isatty(STDERR_FILENO))
        write_out(STDERR_FILENO, span_of("\r\033[K")); /* a line of progress may be there */
    if (use_stderr)
        write_line(STDERR_FILENO, program_invocation_short_name, for_stderr(message.data));
    pthread_mutex_unlock(&lock);
    text_free(&message);
    errno = saved_errno;
}

#define EMIT(priority, format)             \
    do {                                   \
        va_list arguments;                 \
        va_start(arguments, format);       \
        emit(priority, format, arguments); \
        va_end(arguments);                 \
    } while (0)

void log_debug(int level, const char *format, ...)
{
    if (level <= debug_level)
        EMIT(LOG_DEBUG, format);
}

void log_notice(const char *format, ...)
{
    EMIT(LOG_NOTICE, format);
}

void log_warning(const char *format, ...)
{
    EMIT(LOG_WARNING, format);
}

void log_error(const char *format, ...)
{
    EMIT(LOG_ERR, format);
}

void log_fatal(const char *format, ...)
{
    EMIT(LOG_CRIT, format);
    _exit(1);
}
