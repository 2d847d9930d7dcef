/* Preloaded into outfeed by tests and the benchmark, to cause what is hard to cause otherwise.
 *
 * FAULT_DIR            while a file in it exists:
 *     full             writes to files under FAULT_DISK fail with ENOSPC
 *     no-locks         locking a file under FAULT_DISK fails with ENOLCK
 *     bad-sync         fdatasync() fails with EIO
 *     slow-sync        fdatasync() takes 10 ms
 *     no-descriptors   opening a path with FAULT_PATH in it fails with EMFILE
 *     absent           ... or with ENOENT, as if its disk came back just afterwards
 *     crash            ... or kills the process
 *     slow             ... or takes 10 ms
 *     hang             ... or does not return
 *     clock             the date is off by that many seconds
 *     hosts            lines of "NAME ADDRESS..." stand in for the DNS; "hang" never answers
 *     syslog           gets a line for each message
 *     turns            gets the CPU time of each turn of the loop, in seconds
 *     changes          gets a line for each write, sync, rename and removal under FAULT_SCOPE
 *     trip             "N fail", "N last" or "N kill": a process's Nth such change fails with EIO,
 *                      fails like all that follow it, or kills it. The file then becomes "tripped"
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <netdb.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <syslog.h>
#include <time.h>
#include <unistd.h>

/* The C library's own parameter names are reserved ones. */
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

#define REAL(function) ((__typeof__(&(function)))dlsym(RTLD_NEXT, #function))

static int open_switch(const char *name, int flags)
{
    char path[512];
    int saved = errno;
    snprintf(path, sizeof path, "%s/%s", getenv("FAULT_DIR"), name);
    int fd = (int)syscall(SYS_openat, AT_FDCWD, path, flags | O_CLOEXEC);
    errno = saved;
    return fd;
}

static bool read_switch(const char *name, char *content, size_t size)
{
    int fd = open_switch(name, O_RDONLY);
    if (fd < 0)
        return false;
    ssize_t count = read(fd, content, size - 1);
    content[count > 0 ? count : 0] = '\0';
    close(fd);
    return true;
}

static bool is_on(const char *name)
{
    char nothing[1];
    return read_switch(name, nothing, sizeof nothing);
}

/* The whole path of a name in a directory; with "", that of the descriptor itself. */
static const char *locate(int fd, const char *name, char path[PATH_MAX])
{
    char link[64];
    snprintf(link, sizeof link, fd == AT_FDCWD ? "/proc/self/cwd" : "/proc/self/fd/%d", fd);
    ssize_t length = name[0] != '/' ? readlink(link, path, PATH_MAX / 2) : 0;
    length = length > 0 ? length : 0;
    snprintf(path + length, PATH_MAX - length, "%s%s", length > 0 && name[0] != '\0' ? "/" : "",
             name);
    return path;
}

static void note_change(const char *verb, const char *path, const char *new_path)
{
    int fd = open_switch("changes", O_WRONLY | O_APPEND);
    if (fd >= 0) {
        dprintf(fd, "%s\t%s\t%s\n", verb, path, new_path);
        close(fd);
    }
}

/* Returns whether the change is to fail, and then sets errno. */
static bool trips(const char *verb, int fd, const char *name, const char *new_path)
{
    static atomic_long changes;
    static atomic_bool keeps_failing;
    char path[PATH_MAX], order[32], trip[PATH_MAX], tripped[PATH_MAX], *how;
    const char *scope = getenv("FAULT_SCOPE");
    if (scope == NULL || strstr(locate(fd, name, path), scope) == NULL)
        return false;

    note_change(verb, path, new_path);
    long number = ++changes;
    if (read_switch("trip", order, sizeof order) && strtol(order, &how, 10) == number) {
        snprintf(trip, sizeof trip, "%s/trip", getenv("FAULT_DIR"));
        snprintf(tripped, sizeof tripped, "%s/tripped", getenv("FAULT_DIR"));
        rename(trip, tripped);
        if (strcmp(how, " kill") == 0)
            raise(SIGKILL);
        keeps_failing = strcmp(how, " last") == 0;
    } else if (!keeps_failing) {
        return false;
    }
    errno = EIO;
    return true;
}

/* As on a real disk, bytes that a file already has can be overwritten. */
ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t offset)
{
    char path[PATH_MAX];
    const char *disk = getenv("FAULT_DISK");
    if (disk != NULL && is_on("full") && strncmp(locate(fd, "", path), disk, strlen(disk)) == 0 &&
        offset + (off64_t)count > lseek(fd, 0, SEEK_END)) {
        errno = ENOSPC;
        return -1;
    }
    return trips("write", fd, "", "") ? -1 : REAL(pwrite64)(fd, bytes, count, offset);
}

ssize_t write(int fd, const void *bytes, size_t count)
{
    return trips("write", fd, "", "") ? -1 : syscall(SYS_write, fd, bytes, count);
}

int fdatasync(int fd)
{
    if (is_on("slow-sync"))
        usleep(10000);
    if (!is_on("bad-sync"))
        return trips("sync", fd, "", "") ? -1 : REAL(fdatasync)(fd);
    errno = EIO;
    return -1;
}

int flock(int fd, int operation)
{
    char path[PATH_MAX];
    const char *disk = getenv("FAULT_DISK");
    if (disk == NULL || !is_on("no-locks") ||
        strncmp(locate(fd, "", path), disk, strlen(disk)) != 0)
        return (int)syscall(SYS_flock, fd, operation);
    errno = ENOLCK;
    return -1;
}

int renameat2(int directory, const char *name, int new_directory, const char *new_name,
              unsigned flags)
{
    char path[PATH_MAX];
    return trips("rename", directory, name, locate(new_directory, new_name, path))
               ? -1
               : (int)syscall(SYS_renameat2, directory, name, new_directory, new_name, flags);
}

int renameat(int directory, const char *name, int new_directory, const char *new_name)
{
    char path[PATH_MAX];
    return trips("rename", directory, name, locate(new_directory, new_name, path))
               ? -1
               : REAL(renameat)(directory, name, new_directory, new_name);
}

int unlinkat(int directory, const char *name, int flags)
{
    return trips("remove", directory, name, "")
               ? -1
               : (int)syscall(SYS_unlinkat, directory, name, flags);
}

/* INN's libraries call open(), and outfeed calls open64(). */
int faulty_open(const char *path, int flags, int mode) __asm__("open");
int faulty_open64(const char *path, int flags, int mode) __asm__("open64");

int faulty_open64(const char *path, int flags, int mode)
{
    return faulty_open(path, flags, mode);
}

int faulty_open(const char *path, int flags, int mode)
{
    const char *part = getenv("FAULT_PATH");
    if (part != NULL && strstr(path, part) != NULL) {
        if (is_on("no-descriptors")) {
            errno = EMFILE;
            return -1;
        }
        if (is_on("absent")) {
            errno = ENOENT;
            return -1;
        }
        if (is_on("crash")) {
            signal(SIGBUS, SIG_DFL);
            syscall(SYS_kill, getpid(), SIGBUS);
            pause();
        }
        if (is_on("slow"))
            usleep(10000);
        while (is_on("hang"))
            usleep(10000);
    }
    return (int)syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

int clock_gettime(clockid_t clock, struct timespec *time)
{
    static __typeof__(&clock_gettime) real;
    char offset[32];
    if (real == NULL)
        real = REAL(clock_gettime);
    int result = real(clock, time);
    if (clock == CLOCK_REALTIME && read_switch("clock", offset, sizeof offset))
        time->tv_sec += strtol(offset, NULL, 10);
    return result;
}

int epoll_wait(int fd, struct epoll_event *events, int count, int timeout)
{
    static double began;
    struct timespec time;
    int turns = open_switch("turns", O_WRONLY | O_APPEND);
    if (turns >= 0) {
        clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
        double now = (double)time.tv_sec + (double)time.tv_nsec / 1e9;
        dprintf(turns, "%f\n", began > 0 ? now - began : 0);
        close(turns);
        began = now;
    }
    return epoll_pwait(fd, events, count, timeout, NULL);
}

/* No name ever reaches a real resolver. */
int getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                struct addrinfo **result)
{
    char table[4096] = "", *lines, *words;
    if (hints->ai_flags & AI_NUMERICHOST)
        return REAL(getaddrinfo)(host, port, hints, result);

    struct addrinfo numeric = *hints, **end = result;
    numeric.ai_flags |= AI_NUMERICHOST;
    *result = NULL;
    read_switch("hosts", table, sizeof table);
    for (char *line = strtok_r(table, "\n", &lines); line != NULL;
         line = strtok_r(NULL, "\n", &lines)) {
        if (strcmp(strtok_r(line, " ", &words), host) != 0)
            continue;
        for (char *address; (address = strtok_r(NULL, " ", &words)) != NULL;) {
            while (strcmp(address, "hang") == 0)
                pause();
            if (REAL(getaddrinfo)(address, port, &numeric, end) == 0)
                end = &(*end)->ai_next;
        }
    }
    return *result != NULL ? 0 : EAI_NONAME;
}

static const char *syslog_name = "";

void openlog(const char *name, int options, int facility)
{
    (void)options;
    syslog_name = facility == LOG_NEWS ? name : "not-news";
}

static __attribute__((format(printf, 1, 0))) void write_syslog(const char *format,
                                                               va_list arguments)
{
    char message[8192], date[32];
    struct tm fields;
    int fd = open_switch("syslog", O_WRONLY | O_APPEND);
    if (fd < 0)
        return;
    vsnprintf(message, sizeof message, format, arguments);
    strftime(date, sizeof date, "%b %e %H:%M:%S", localtime_r(&(time_t){time(NULL)}, &fields));
    dprintf(fd, "%s host %s[%d]: %s\n", date, syslog_name, (int)getpid(), message);
    close(fd);
}

void syslog(int priority, const char *format, ...)
{
    va_list arguments;
    (void)priority;
    va_start(arguments, format);
    write_syslog(format, arguments);
    va_end(arguments);
}

/* What a call to syslog() becomes under _FORTIFY_SOURCE. */
void fortified_syslog(int priority, int flag, const char *format, ...) __asm__("__syslog_chk");

void fortified_syslog(int priority, int flag, const char *format, ...)
{
    va_list arguments;
    (void)priority, (void)flag;
    va_start(arguments, format);
    write_syslog(format, arguments);
    va_end(arguments);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
