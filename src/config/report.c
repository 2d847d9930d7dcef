#include "outfeed/config/report.h"

#include "outfeed/base/file.h"
#include "outfeed/base/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum {
    KEPT_OF_EACH_KIND = 25
};

static __attribute__((format(printf, 4, 0))) void add(struct report *report, const char *place,
                                                      const char *kind, const char *format,
                                                      va_list arguments)
{
    char message[1024];
    vsnprintf(message, sizeof message, format, arguments);
    text_add_printable(&report->messages, span_of(place));
    text_format(&report->messages, ": %s", kind);
    text_add_printable(&report->messages, span_of(message));
    text_add_string(&report->messages, "\n");
}

void report_error(struct report *report, const char *place, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (report->errors == 0)
        report->first_error = report->messages.length;
    if (report->errors++ < KEPT_OF_EACH_KIND)
        add(report, place, "", format, arguments);
    va_end(arguments);
}

void report_warning(struct report *report, const char *place, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (report->warnings++ < KEPT_OF_EACH_KIND)
        add(report, place, "warning: ", format, arguments);
    va_end(arguments);
}

void report_fault(struct report *report, const char *place, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (report->faults == 0)
        report->first_fault = report->messages.length;
    report->warnings++;
    if (report->faults++ < KEPT_OF_EACH_KIND)
        add(report, place, "", format, arguments);
    va_end(arguments);
}

bool report_load(struct report *report, const char *place, const char *path, size_t limit,
                 struct text *content)
{
    struct text raw = {0};
    size_t errors = report->errors;
    int result = file_load(AT_FDCWD, path, limit, &raw);
    struct span bytes = lines_skip_mark(text_span(&raw));
    report->was_denied |= result == -EACCES;
    if (result == -EFBIG)
        report_error(report, place, "%s is past the limit of %zu bytes", path, limit);
    else if (result < 0)
        report_error(report, place, "cannot read %s: %s", path, strerror(-result));
    else if (lines_are_utf16(bytes))
        report_error(report, place, "%s is in UTF-16; save it as UTF-8 or ASCII", path);
    else if (memchr(bytes.data, '\0', bytes.length) != NULL)
        report_error(report, place, "%s holds NUL bytes; expected a text file", path);

    bool loaded = report->errors == errors;
    if (loaded) {
        bool has_only_cr = memchr(bytes.data, '\n', bytes.length) == NULL;
        for (size_t i = 0; has_only_cr && i < raw.length; i++) {
            if (raw.data[i] == '\r')
                raw.data[i] = '\n';
        }
        for (struct span line; span_line(&bytes, &line);) {
            bool has_cr = line.length > 0 && line.data[line.length - 1] == '\r';
            text_add(content, line.data, line.length - has_cr);
            text_add_string(content, "\n");
        }
        text_add(content, bytes.data, bytes.length);
    }
    text_free(&raw);
    return loaded;
}

static char *message_at(const struct report *report, size_t start)
{
    struct span rest = span_after(text_span(&report->messages), start), line;
    return span_line(&rest, &line) ? memory_substring(line.data, line.length) : NULL;
}

char *report_first_error(const struct report *report)
{
    return report->errors > 0 ? message_at(report, report->first_error) : NULL;
}

char *report_first_fault(const struct report *report)
{
    return report->faults > 0 ? message_at(report, report->first_fault) : NULL;
}
