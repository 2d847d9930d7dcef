#include "fiber.h"

#include "sim.h"

#include "outfeed/base/ring.h"

#include <sanitizer/asan_interface.h>
#include <setjmp.h>
#include <sys/mman.h>
#include <sys/queue.h>
#include <ucontext.h>

enum {
    STACK_SIZE = 512 * 1024
};

struct fiber {
    TAILQ_ENTRY(fiber) link;
    struct process *process;
    void (*run)(void *argument);
    void *argument;
    ucontext_t start;
    jmp_buf place; /* which is quicker to go back to */
    bool has_started;
    const void *stack;
    size_t stack_size;
    int64_t due;
    bool can_be_woken;
};

static struct fiber first; /* the one that main() is on */
static struct fiber *current = &first;
static TAILQ_HEAD(, fiber) others = TAILQ_HEAD_INITIALIZER(others);
static struct ring spare_stacks;
static int64_t now = EPOCH;

int64_t fiber_now(void)
{
    return now;
}

struct fiber *fiber_self(void)
{
    return current;
}

struct process *fiber_process(void)
{
    return current->process;
}

/* ASan must be told which stack is in use. */
static void announce_switch(const struct fiber *to)
{
#ifdef __SANITIZE_ADDRESS__
    static void *unused;
    __sanitizer_start_switch_fiber(&unused, to->stack, to->stack_size);
#endif
    (void)to;
}

static void confirm_switch(void)
{
#ifdef __SANITIZE_ADDRESS__
    bool from_first = first.stack == NULL;
    __sanitizer_finish_switch_fiber(NULL, from_first ? &first.stack : NULL,
                                    from_first ? &first.stack_size : NULL);
#endif
}

static void resume(struct fiber *fiber)
{
    announce_switch(fiber);
    if (fiber->has_started)
        _longjmp(fiber->place, 1);
    setcontext(&fiber->start);
}

static void run_next(bool has_ended)
{
    struct fiber *self = current, *next = NULL, *fiber;
    if (!has_ended)
        TAILQ_INSERT_TAIL(&others, self, link);
    TAILQ_FOREACH (fiber, &others, link) {
        if (next == NULL || fiber->due < next->due)
            next = fiber;
    }
    if (next == NULL || next->due == NEVER)
        fail("all fibers wait for each other");
    TAILQ_REMOVE(&others, next, link);
    now = later(now, next->due);
    current = next;
    next->can_be_woken = false;
    if (next == self)
        return;
    self->has_started = true;
    if (_setjmp(self->place) == 0)
        resume(current);
    confirm_switch();
}

static void enter(void)
{
    confirm_switch();
    current->run(current->argument);
    pointers_push(&spare_stacks, (void *)current->stack);
    run_next(true);
}

static void prepare(struct fiber *fiber)
{
    void *stack = spare_stacks.count > 0 ? pointers_pop(&spare_stacks)
                                         : mmap(NULL, STACK_SIZE, PROT_READ | PROT_WRITE,
                                                MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ASAN_UNPOISON_MEMORY_REGION(stack, STACK_SIZE);
    fiber->stack = stack;
    fiber->stack_size = STACK_SIZE;
    getcontext(&fiber->start);
    fiber->start.uc_stack = (stack_t){.ss_sp = (void *)fiber->stack, .ss_size = STACK_SIZE};
    makecontext(&fiber->start, enter, 0);
}

struct fiber *fiber_start(struct process *process, void (*run)(void *argument), void *argument)
{
    struct fiber *fiber = memory_zeroed(sizeof *fiber);
    *fiber = (struct fiber){.process = process, .run = run, .argument = argument, .due = now};
    prepare(fiber);
    TAILQ_INSERT_TAIL(&others, fiber, link);
    return fiber;
}

void fiber_sleep(int64_t duration)
{
    current->due = now + duration;
    run_next(false);
}

void fiber_wait(int64_t until)
{
    current->due = later(until, now);
    current->can_be_woken = true;
    run_next(false);
}

void fiber_wake(struct fiber *fiber)
{
    if (fiber != NULL && fiber->can_be_woken)
        fiber->due = earlier(fiber->due, now);
}

void fiber_end_all(const struct process *process)
{
    for (struct fiber *fiber = TAILQ_FIRST(&others), *next; fiber != NULL; fiber = next) {
        next = TAILQ_NEXT(fiber, link);
        if (fiber->process == process) {
            TAILQ_REMOVE(&others, fiber, link);
            pointers_push(&spare_stacks, (void *)fiber->stack);
        }
    }
}

void fiber_leap(int64_t duration)
{
    now += duration;
}
