/* In place of base/log.c: the product's messages go to the trace. */
#include "outfeed/base/log.h"

#include "fiber.h"
#include "process.h"

#include <stdarg.h>
#include <stdio.h>

#define EMIT(format)                                       \
    char message[LOG_MESSAGE_SIZE];                        \
    va_list arguments;                                     \
    va_start(arguments, format);                           \
    vsnprintf(message, sizeof message, format, arguments); \
    va_end(arguments);                                     \
    trace("%d logs: %s", fiber_process()->pid, message)

void log_debug(int level, const char *format, ...)
{
    if (is_traced() && level <= 1) {
        EMIT(format);
    }
}

void log_notice(const char *format, ...)
{
    EMIT(format);
}

void log_warning(const char *format, ...)
{
    EMIT(format);
}

void log_error(const char *format, ...)
{
    EMIT(format);
}

void log_fatal(const char *format, ...)
{
    EMIT(format);
    fail("a worker gives up: %s", message);
}

int log_debug_level(void)
{
    return 0;
}

void log_set_debug_level(int level)
{
    (void)level;
}

void log_to_syslog(const char *name)
{
    (void)name;
}

void log_to_stderr(bool enabled)
{
    (void)enabled;
}

int log_to_file(const char *path, const char *time_format)
{
    (void)path, (void)time_format;
    return 0;
}

bool log_file_has_moved(const char *path)
{
    (void)path;
    return false;
}

void log_shrink_file(int64_t limit, int64_t keep)
{
    (void)limit, (void)keep;
}

void log_format_date(char date[LOG_DATE_SIZE], const char *format)
{
    (void)format;
    snprintf(date, LOG_DATE_SIZE, "some time");
}
