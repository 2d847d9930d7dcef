/* Brings articles into the cache, and never lets the loop wait for the spool.
 *
 * What is at hand is read on the spot. The rest is read by helper threads: in batches while reads
 * are quick, and dozens side by side while they are slow. A read that hangs keeps its thread, and
 * its entry gets a failure. Live articles and backlog have threads of their own. */
#ifndef OUTFEED_SPOOL_LOADER_H
#define OUTFEED_SPOOL_LOADER_H

#include "outfeed/spool/crash_record.h"
#include "outfeed/spool/failure.h"

struct loader;

/* One peer's use of it. It lasts as long as the loader. */
struct loader_client;

/* The crash record may be NULL. */
struct loader *loader_new(struct crash_record *crash_record);

/* Returns false if threads are still reading: the process must then end without spool_close(). */
bool loader_free(struct loader *loader);

/* Calls `resume(owner)` from the loop when something that the client has waited for may be there.
 */
struct loader_client *loader_join(struct loader *loader, void (*resume)(void *owner), void *owner);

/* Reads the article if that takes no waiting. Returns whether it is in the cache. */
bool loader_try(struct loader_client *client, struct entry *entry);

/* Call the first for entries in the order of need, and then the second. Each
 * entry gets its article or a failure, or else the client is resumed to ask
 * again. `budget` is that of the cache. */
void loader_want(struct loader_client *client, struct entry *entry, size_t budget);
void loader_start(struct loader_client *client);

/* Adds the read that has hung for longest, if any. */
void loader_describe(const struct loader *loader, struct text *hung);

#endif
