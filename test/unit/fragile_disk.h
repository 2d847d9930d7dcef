/* Stands between the code under test and one directory. It counts each operation that changes a
 * file, can make any one of them fail, and knows what would be left if the power were cut. */
#ifndef UNIT_FRAGILE_DISK_H
#define UNIT_FRAGILE_DISK_H

#include <stdbool.h>
#include <stdint.h>

enum mishap {
    MISHAP_NONE,
    MISHAP_FAILURE, /* ENOSPC; for a sync EIO, and what it was to write is lost for good */
    MISHAP_SHORT,   /* a write stops half-way, and the next one fails */
};

/* Starts watching an empty directory. `before` is called before each operation, with its number. */
void disk_watch(const char *path, enum mishap mishap, int mishap_at, void (*before)(int number));

/* Returns how many operations there were. */
int disk_unwatch(void);

/* While paused, the test's own use of files is not seen. */
void disk_pause(bool paused);

/* Fills an empty directory with what a kill would leave, or with a seed, a power cut: of what was
 * not synced, any changes of names, and any parts of files. Seed 0 keeps none of that. */
void disk_copy(const char *path, const uint64_t *power_cut_seed);

#endif
