#include "outfeed/recover/leftover.h"

#include "outfeed/base/file.h"
#include "outfeed/base/lines.h"
#include "outfeed/base/log.h"
#include "outfeed/base/process.h"
#include "outfeed/inn/inn.h"
#include "outfeed/input/follow.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define DROPPED_PREFIX "innfeed-dropped."

static bool strip_number(struct span *name, int64_t *number)
{
    const char *dot = memrchr(name->data, '.', name->length);
    if (dot == NULL || !span_number(span_after(*name, (size_t)(dot - name->data) + 1), 10, number))
        return false;
    name->length = (size_t)(dot - name->data);
    return true;
}

bool leftover_match(const char *file_name, enum leftover_kind kind, struct span *owner)
{
    int64_t number;
    *owner = span_of(file_name);
    switch (kind) {
    case LEFTOVER_OUTPUT:
        return span_strip_suffix(owner, ".output");
    case LEFTOVER_INPUT:
        return span_strip_suffix(owner, ".input");
    case LEFTOVER_RENAMED:
        return span_strip_suffix(owner, LEFTOVER_TAKEN_SUFFIX) ||
               span_strip_suffix(owner, FOLLOW_ASIDE_SUFFIX);
    case LEFTOVER_CLOSED:
        return span_strip_suffix(owner, ".rebatch") || span_strip_suffix(owner, ".work") ||
               span_strip_suffix(owner, "=n") || strip_number(owner, &number);
    case LEFTOVER_OPEN:
        return span_strip_suffix(owner, ".tmp") && strip_number(owner, &number);
    default:
        return true;
    }
}

static bool writer_lives(int directory, const char *file_name, int64_t pid)
{
    struct stat status;
    return fstatat(directory, file_name, &status, 0) == 0 &&
           process_was_running(pid, status.st_mtime);
}

bool leftover_is_open(int directory, const char *file_name)
{
    int64_t pid;
    struct span name = span_of(file_name);
    return span_strip_suffix(&name, ".tmp") && strip_number(&name, &pid) &&
           writer_lives(directory, file_name, pid);
}

bool leftover_is_dropped_file(const char *file_name)
{
    return span_starts(span_of(file_name), DROPPED_PREFIX);
}

/* The name ends in a letter and the pid. */
bool leftover_is_being_dropped(int directory, const char *file_name)
{
    int64_t pid;
    struct span suffix = span_after(span_of(file_name), strlen(DROPPED_PREFIX));
    return suffix.length >= 2 && span_number(span_after(suffix, 1), 10, &pid) &&
           writer_lives(directory, file_name, pid);
}

bool leftover_is_locked(int directory, const char *peer)
{
    char *name = memory_format("%s.lock", peer);
    int64_t pid = process_read_pid(directory, name);
    bool locked = pid >= 0 ? writer_lives(directory, name, pid) : pid != -ENOENT;
    free(name);
    return locked;
}

bool leftover_is_being_sent(const char *site)
{
    char *path = memory_format("%s/LOCK.%s", inn()->pathrun, site);
    bool is_locked = writer_lives(AT_FDCWD, path, process_read_pid(AT_FDCWD, path));
    free(path);
    return is_locked;
}

const char *leftover_articles_kind(struct span start)
{
    static const char *const headers[] = {"Path", "Message-ID", "Newsgroups"};
    start = lines_skip_mark(start);
    if (span_starts(start, "#! rnews") || span_starts(start, "#!rnews") ||
        (span_starts(start, "#! ") &&
         memmem(span_head(start, 16).data, span_head(start, 16).length, "batch", 5) != NULL))
        return "an rnews batch";
    if (span_starts(start, "From "))
        return "an mbox";
    for (struct span line; lines_cut(&start, &line);) {
        struct span name = span_cut(&line, ':');
        for (size_t i = 0; line.length > 0 && i < COUNT_OF(headers); i++) {
            if (span_is_nocase(name, headers[i]))
                return "an article";
        }
    }
    return NULL;
}

/* The first line may be innfeed's offset, or half of a line. */
static bool is_batch(struct span start)
{
    struct line line;
    size_t junk = 0;
    start = lines_skip_mark(start);
    for (struct span text; start.length > 0;) {
        if (!lines_cut(&start, &text)) {
            text = start;
            start.length = 0;
        }
        int64_t offset;
        const char *nul = memrchr(text.data, '\0', text.length);
        text = span_trim(nul != NULL ? span_after(text, (size_t)(nul - text.data) + 1) : text);
        if (line_parse_batch(text, &line))
            return true;
        junk += text.length > 0 && !span_number(text, 10, &offset);
    }
    return junk == 0;
}

/* What innd has written may be just the rest of a line. */
static bool is_innds(const char *path)
{
    struct span stem;
    return leftover_match(path, LEFTOVER_RENAMED, &stem) || path[strlen(path) - 1] == '!';
}

enum leftover_state leftover_examine(const char *path)
{
    struct stat status;
    if (lstat(path, &status) < 0 || !S_ISREG(status.st_mode))
        return LEFTOVER_ABSENT;
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0) {
        if (errno != ENOENT)
            log_trouble(path, "cannot read it: %m; it is left where it is");
        return LEFTOVER_ABSENT;
    }

    char start[LINE_LIMIT];
    const char *kind;
    ssize_t count = file_read_at(fd, start, sizeof start, 0);
    enum leftover_state state = file_has_writer(fd) ? LEFTOVER_BUSY : LEFTOVER_READY;
    if (count > 0 && lines_are_utf16((struct span){start, (size_t)count})) {
        log_trouble(path, "is in UTF-16, and is left where it is; save it as UTF-8 or ASCII");
        state = LEFTOVER_ABSENT;
    } else if (count > 0 &&
               (kind = leftover_articles_kind((struct span){start, (size_t)count})) != NULL) {
        log_trouble(path, "is %s, not a list of articles, and is left where it is; see rnews(1)",
                    kind);
        state = LEFTOVER_ABSENT;
    } else if (count > 0 && state == LEFTOVER_READY &&
               !is_batch((struct span){start, (size_t)count}) && !is_innds(path)) {
        log_trouble(path, "has no line that names an article, and is left where it is");
        state = LEFTOVER_ABSENT;
    }
    close(fd);
    return state;
}
