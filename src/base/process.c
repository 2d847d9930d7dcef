#include "outfeed/base/process.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    START_FIELD = 19, /* of /proc/PID/stat, counted from the state */
    SLACK_SECONDS = 5,
};

enum {
    COMMAND_LIMIT = 64 * 1024
};

int64_t process_read_pid(int directory, const char *path)
{
    struct text content = {0};
    int64_t pid = file_load(directory, path, 64, &content);
    if (pid == 0)
        span_number(span_trim((struct span){content.data, strcspn(content.data, "\n")}), 10, &pid);
    text_free(&content);
    return pid == -EFBIG ? 0 : pid;
}

int64_t process_start(int64_t pid)
{
    if (pid <= 0 || pid > INT32_MAX || (kill((pid_t)pid, 0) < 0 && errno == ESRCH))
        return -1;

    char path[64];
    struct text content = {0};
    int64_t ticks = 0;
    bool zombie = false;
    snprintf(path, sizeof path, "/proc/%ld/stat", (long)pid);
    if (file_load(AT_FDCWD, path, 4096, &content) == 0 && strrchr(content.data, ')') != NULL) {
        struct span rest = span_of(strrchr(content.data, ')') + 1), field = span_word(&rest);
        zombie = span_is(field, "Z");
        for (int i = 0; i < START_FIELD; i++)
            field = span_word(&rest);
        span_number(field, 10, &ticks);
    }
    text_free(&content);
    return zombie ? -1 : ticks * (SECOND / sysconf(_SC_CLK_TCK));
}

int64_t process_start_date(int64_t pid)
{
    int64_t start = process_start(pid);
    return start > 0 ? (clock_date() - clock_since_boot()) / SECOND * SECOND + start : clock_date();
}

bool process_was_running(int64_t pid, int64_t date)
{
    int64_t start = process_start(pid);
    return start >= 0 &&
           (clock_date() - clock_since_boot() + start) / SECOND <= date + SLACK_SECONDS;
}

bool process_is_called(int64_t pid, const char *name)
{
    struct text content = {0};
    char *path = memory_format("/proc/%ld/comm", (long)pid);
    file_load(AT_FDCWD, path, 64, &content);
    struct span rest = text_span(&content);
    bool is_called = span_is(span_cut(&rest, '\n'), name);
    text_free(&content);
    free(path);
    return is_called;
}

void process_add_command(int64_t pid, struct text *words)
{
    char *path = memory_format("/proc/%ld/cmdline", (long)pid);
    size_t start = words->length;
    file_load(AT_FDCWD, path, COMMAND_LIMIT, words);
    for (size_t i = start; i < words->length; i++) {
        if (words->data[i] == '\0')
            words->data[i] = ' ';
    }
    free(path);
}

int process_become_owner(const char *path)
{
    struct stat status;
    if (geteuid() != 0 || stat(path, &status) < 0 || status.st_uid == 0)
        return 0;
    const struct passwd *user = getpwuid(status.st_uid);
    gid_t group = user != NULL ? user->pw_gid : status.st_gid;
    bool has_groups = (user != NULL ? initgroups(user->pw_name, group) : setgroups(0, NULL)) == 0;
    return has_groups && setgid(group) == 0 && setuid(status.st_uid) == 0 ? 0 : -errno;
}
