/* Runs each seed in a process of its own. See "The simulator" in docs/reliability.md. */
#include "process.h"
#include "world.h"

#include <getopt.h>
#include <inttypes.h>
#include <sanitizer/asan_interface.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    SECONDS_A_SEED = 120
};

static const char usage[] = "Usage: ./run sim [OPTION]...\n"
                            "  --seeds N   run that many seeds: 1000\n"
                            "  --first N   from this one on: 1\n"
                            "  --fail-fast stop at the first that fails\n"
                            "  --trace N   run one seed, and print all that happens\n";

struct totals {
    atomic_llong deliveries, workers;
    atomic_ullong digest;
};

/* The product is loaded many times over, and a killed worker frees nothing. */
const char *__asan_default_options(void) /* NOLINT(*-reserved-identifier,cert-dcl*) */
{
    return "detect_odr_violation=0:detect_leaks=0:quarantine_size_mb=16";
}

static void run_seed(uint64_t seed, bool traced, struct totals *totals)
{
    alarm(SECONDS_A_SEED);
    sim_begin(seed, traced);
    totals->deliveries += world_run();
    totals->workers += process_count_workers();
    totals->digest += digest();
    fflush(stdout);
    _exit(0);
}

struct child {
    pid_t pid;
    uint64_t seed;
};

/* Returns whether its seed failed. */
static bool reap(struct child *children, long *count)
{
    int status;
    pid_t pid = wait(&status);
    for (long i = 0; i < *count; i++) {
        if (children[i].pid != pid)
            continue;
        if (status != 0)
            fprintf(stderr, "to see it: ./run sim --trace %" PRIu64 "%s\n", children[i].seed,
                    WIFSIGNALED(status) ? " (it was killed by a signal)" : "");
        children[i] = children[--*count];
    }
    return status != 0;
}

int main(int argc, char **argv)
{
    static const struct option options[] = {{"seeds", 1, NULL, 's'},
                                            {"first", 1, NULL, 'f'},
                                            {"trace", 1, NULL, 't'},
                                            {"fail-fast", 0, NULL, 'x'},
                                            {NULL}};
    uint64_t seeds = 1000, first = 1, begun = 0;
    bool traced = false, fails_fast = false;
    for (int flag; (flag = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        if (flag == '?') {
            fputs(usage, stderr);
            return 2;
        }
        if (flag != 'x')
            *(flag == 's' ? &seeds : &first) = strtoull(optarg, NULL, 10);
        traced |= flag == 't';
        fails_fast |= flag == 'x';
    }

    char *module = memory_format("%s-product.so", argv[0]);
    process_prepare(module);
    free(module);
    struct totals *totals =
        mmap(NULL, sizeof *totals, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    long jobs = sysconf(_SC_NPROCESSORS_ONLN), running = 0, failures = 0;
    struct child *children = memory_zeroed(jobs * sizeof *children);
    for (; begun < (traced ? 1 : seeds) && !(fails_fast && failures > 0); begun++) {
        children[running] = (struct child){fork(), first + begun};
        if (children[running].pid == 0)
            run_seed(first + begun, traced, totals);
        if (++running == jobs)
            failures += reap(children, &running);
    }
    while (running > 0)
        failures += reap(children, &running);
    printf("%" PRIu64 " seeds, %ld failed: %lld deliveries due, %lld workers, digest %016llx\n",
           begun, failures, totals->deliveries, totals->workers, totals->digest);
    free(children);
    return failures > 0;
}
