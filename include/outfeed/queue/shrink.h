/* Frees the space that the start of a file takes, by putting a copy of the rest in its place. A
 * helper thread makes the copy, as NAME.new, and syncs it. */
#ifndef OUTFEED_QUEUE_SHRINK_H
#define OUTFEED_QUEUE_SHRINK_H

#include "outfeed/queue/store.h"

struct shrink;

/* Copies from `cut` on. `fd` is used only during the call. Unless it is cancelled, `done` is called
 * from the loop: with the copy, which then has the file's name, or with -errno. NULL, with errno
 * set, if it cannot begin. */
struct shrink *shrink_start(struct store *store, const char *name, int fd, int64_t cut,
                            void (*done)(void *owner, int fd, int64_t cut), void *owner);
void shrink_cancel(struct shrink *shrink);

/* Removes the copy that a dead process may have left. */
void shrink_clean_up(struct store *store, const char *name);

/* Blocks until none is left, and ends the thread. */
void shrink_finish_all(void);

#endif
