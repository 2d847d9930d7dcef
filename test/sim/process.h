/* A worker: a copy of the product with its own variables, descriptors, loop and threads. */
#ifndef SIM_PROCESS_H
#define SIM_PROCESS_H

#include "sim.h"

#include "plan.h"

#include "outfeed/base/ring.h"
#include "outfeed/connection/counts.h"
#include "outfeed/daemon/parent.h"

enum {
    DESCRIPTOR_LIMIT = 512
};

struct process {
    int pid;
    int64_t started;
    struct worker_context context;
    char **arguments;
    struct fiber *parent; /* is woken when it has ended */
    bool has_ended;
    int status;          /* or -1 for a kill */
    int64_t sync_failed; /* when first; or 0 */
    int64_t outcomes[PEER_LIMIT][OUTCOMES];

    size_t heap; /* bytes */
    struct open_file *files[DESCRIPTOR_LIMIT];
    size_t descriptors;
    struct loop *loop;

    int changes_left; /* to its files, before it halts and wakes `watcher`; 0 for no end */
    struct fiber *watcher;

    void *module;
    int module_file;
};

/* `path` is the product's module. */
void process_prepare(const char *path);

/* The calling fiber is its parent. `input` may be NULL. */
struct process *process_start_worker(char **arguments, struct worker_context context,
                                     struct open_file *input);

/* Of all time. */
int process_count_workers(void);

/* Kills it, or clears up after its exit. It may have been ended before. */
void process_end(struct process *process);

/* Lets it run until just before that many further changes to its files, or for a second. */
void process_await_changes(struct process *process, int changes);

/* For the product's calls: others may run first. */
void process_step(bool changes_files);

/* Counts a block that the product is to free. */
void *process_count_block(void *block);

/* Parents are no more than numbers. */
int process_new_parent(void);
void process_end_parent(int pid);
void process_reboot(void);

#endif
