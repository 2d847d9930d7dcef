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

/* It is used again, since the first switch to it takes system calls. */
struct stack {
    const void *memory;
    size_t size;
    ucontext_t start;
    jmp_buf top;
    bool was_used;
};

struct fiber {
    TAILQ_ENTRY(fiber) link;
    struct process *process;
    void (*run)(void *argument);
    void *argument;
    struct stack *stack;
    jmp_buf place;
    bool has_started;
    int64_t due;
    bool can_be_woken;
};

static struct stack main_stack;
static struct fiber first = {.stack = &main_stack};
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
    __sanitizer_start_switch_fiber(&unused, to->stack->memory, to->stack->size);
#endif
    (void)to;
}

static void confirm_switch(void)
{
#ifdef __SANITIZE_ADDRESS__
    bool from_first = main_stack.memory == NULL;
    __sanitizer_finish_switch_fiber(NULL, from_first ? &main_stack.memory : NULL,
                                    from_first ? &main_stack.size : NULL);
#endif
}

static void resume(struct fiber *fiber)
{
    announce_switch(fiber);
    if (fiber->has_started)
        _longjmp(fiber->place, 1);
    if (fiber->stack->was_used)
        _longjmp(fiber->stack->top, 1);
    setcontext(&fiber->stack->start);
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
    current->stack->was_used = true;
    _setjmp(current->stack->top);
    confirm_switch();
    current->run(current->argument);
    pointers_push(&spare_stacks, current->stack);
    run_next(true);
}

static struct stack *new_stack(void)
{
    struct stack *stack = memory_zeroed(sizeof *stack);
    stack->memory =
        mmap(NULL, STACK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    stack->size = STACK_SIZE;
    getcontext(&stack->start);
    stack->start.uc_stack = (stack_t){.ss_sp = (void *)stack->memory, .ss_size = STACK_SIZE};
    makecontext(&stack->start, enter, 0);
    return stack;
}

struct fiber *fiber_start(struct process *process, void (*run)(void *argument), void *argument)
{
    struct fiber *fiber = memory_zeroed(sizeof *fiber);
    *fiber = (struct fiber){.process = process, .run = run, .argument = argument, .due = now};
    fiber->stack = spare_stacks.count > 0 ? pointers_pop(&spare_stacks) : new_stack();
    ASAN_UNPOISON_MEMORY_REGION(fiber->stack->memory, STACK_SIZE);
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
            pointers_push(&spare_stacks, fiber->stack);
        }
    }
}

void fiber_leap(int64_t duration)
{
    now += duration;
}
