#include "process.h"

#include "calls.h"
#include "disk.h"
#include "fiber.h"
#include "loop.h"

#include "outfeed/base/process.h"
#include "outfeed/base/system.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

enum {
    PID_LIMIT = 65536
};

static int original;
static struct ring spare_copies; /* descriptors */
static int64_t booted = EPOCH - MINUTE;
static int64_t starts[PID_LIMIT]; /* of living parents */
static int last_pid = 100, workers;

/* ---- Its life ---- */

void process_prepare(const char *path)
{
    original = open(path, O_RDONLY);
    if (original < 0)
        fail("cannot open %s: %m", path);
}

/* Each copy of a module is loaded apart, with variables of its own. */
static void load(struct process *process)
{
    char path[64];
    if (spare_copies.count > 0) {
        process->module_file = *(int *)ring_pop(&spare_copies, sizeof(int));
    } else {
        process->module_file = memfd_create("product", 0);
        sendfile(process->module_file, original, &(off_t){0}, INT32_MAX);
    }
    snprintf(path, sizeof path, "/proc/self/fd/%d", process->module_file);
    process->module = dlopen(path, RTLD_NOW);
    if (process->module == NULL)
        fail("cannot load the product: %s", dlerror());
}

static void run_worker(void *argument)
{
    struct process *process = argument;
    int (*work)(char **, const struct worker_context *);
    *(void **)&work = dlsym(process->module, "product_work");
    fiber_sleep(between(MILLISECOND, chance(90) ? 5 * MILLISECOND : 200 * MILLISECOND));
    process->started = fiber_now();
    process->status = work(process->arguments, &process->context);
    trace("%d exits with %d", process->pid, process->status);
    if (process->descriptors > (process->files[0] != NULL) || process->heap > 0)
        fail("worker %d leaves %zu descriptors and %zu bytes", process->pid, process->descriptors,
             process->heap);
    if (loop_has_timers(process->loop))
        fail("worker %d leaves a timer", process->pid);
    process->has_ended = true;
    fiber_wake(process->parent);
}

void parent_note_alive(bool may_be_replaced)
{
    (void)may_be_replaced;
}

void parent_leave(const struct worker_context *context, enum worker_exit exit)
{
    struct process *process = fiber_process();
    (void)context;
    trace("%d leaves with %d", process->pid, exit);
    process->status = exit;
    process->has_ended = true;
    fiber_wake(process->parent);
    for (;;)
        fiber_wait(NEVER);
}

struct process *process_start_worker(char **arguments, struct worker_context context,
                                     struct open_file *input)
{
    struct process *process = memory_zeroed(sizeof *process);
    *process =
        (struct process){++last_pid, fiber_now(), context, arguments, fiber_self(), .status = -1};
    workers++;
    load(process);
    if (input != NULL)
        calls_give_input(process, input);
    process->loop = loop_new(fiber_start(process, run_worker, process));
    trace("%d starts under %d", process->pid, (int)context.parent);
    return process;
}

int process_count_workers(void)
{
    return workers;
}

void process_end(struct process *process)
{
    if (process->module == NULL)
        return;
    fiber_end_all(process);
    calls_close_all(process);
    loop_end(process->loop);
    dlclose(process->module);
    *(int *)ring_push(&spare_copies, sizeof(int)) = process->module_file;
    process->module = NULL;
    process->has_ended = true;
    fiber_wake(process->parent);
}

void process_await_changes(struct process *process, int changes)
{
    if (process->watcher != NULL)
        return;
    process->changes_left = changes;
    process->watcher = fiber_self();
    fiber_wait(fiber_now() + SECOND);
    process->changes_left = 0;
    process->watcher = NULL;
}

void process_step(bool changes_files)
{
    struct process *process = fiber_process();
    loop_note_call(process->loop);
    if (changes_files && process->changes_left > 0 && --process->changes_left == 0) {
        fiber_wake(process->watcher);
        fiber_sleep(1);
    } else if (chance(changes_files ? 20 : 3)) {
        fiber_sleep(between(1, chance(97) ? 50 : 3 * MILLISECOND));
    }
}

int process_new_parent(void)
{
    starts[++last_pid] = fiber_now();
    return last_pid;
}

void process_end_parent(int pid)
{
    starts[pid] = 0;
}

void process_reboot(void)
{
    booted = fiber_now() - SECOND;
}

/* ---- In place of base/clock.c, process.c and system.c ---- */

int64_t clock_now(void)
{
    return fiber_now();
}

int64_t clock_date(void)
{
    return fiber_now();
}

int64_t clock_since_boot(void)
{
    return fiber_now() - booted;
}

int64_t clock_started(void)
{
    return fiber_process()->started;
}

int64_t process_read_pid(int directory, const char *path)
{
    (void)directory, (void)path;
    return -ENOENT;
}

int64_t process_start(int64_t pid)
{
    int64_t tick = 10 * MILLISECOND;
    return pid > 0 && pid < PID_LIMIT && starts[pid] != 0 ? (starts[pid] - booted) / tick * tick
                                                          : -1;
}

bool process_was_running(int64_t pid, int64_t date)
{
    return process_start(pid) >= 0 && starts[pid] / SECOND <= date + 1;
}

int process_become_owner(const char *path)
{
    fail("no simulated worker is root, to become the owner of %s", path);
}

uint8_t system_random_byte(void)
{
    return (uint8_t)between(0, UINT8_MAX);
}

bool system_knows_file(const char *path)
{
    return disk_find(path) != NULL;
}

struct space system_space(int fd)
{
    (void)fd;
    return (struct space){.size = INT32_MAX, .free = INT32_MAX};
}

void system_tune_allocator(void)
{
}

FAKE(pid_t, getpid, (void))
{
    return fiber_process()->pid;
}

/* Its threads are fibers, and one may hold a lock while another runs. */
FAKE(int, pthread_mutex_lock, (pthread_mutex_t * lock))
{
    while (pthread_mutex_trylock(lock) != 0)
        fiber_sleep(50);
    return 0;
}

/* ---- Its heap ---- */

void *process_count_block(void *block)
{
    fiber_process()->heap += malloc_usable_size(block);
    return block;
}

FAKE(void *, malloc, (size_t size))
{
    return process_count_block(malloc(size));
}

FAKE(void *, calloc, (size_t count, size_t size))
{
    return process_count_block(calloc(count, size));
}

FAKE(void *, realloc, (void *block, size_t size))
{
    fiber_process()->heap -= malloc_usable_size(block);
    return process_count_block(realloc(block, size));
}

FAKE(void, free, (void *block))
{
    fiber_process()->heap -= malloc_usable_size(block);
    free(block);
}

FAKE(char *, strdup, (const char *string))
{
    return process_count_block(strdup(string));
}

FAKE(int, vasprintf, (char **string, const char *format, va_list arguments))
{
    int length = vasprintf(string, format, arguments);
    process_count_block(*string);
    return length;
}
