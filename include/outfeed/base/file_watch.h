/* Tells when a file has grown, or a new one has come into its directory. It may miss either, so its
 * owner must look now and then as well. */
#ifndef OUTFEED_BASE_FILE_WATCH_H
#define OUTFEED_BASE_FILE_WATCH_H

#include <stdbool.h>

struct file_watch;

/* Calls `changed(owner)` from the loop. */
struct file_watch *file_watch_new(const char *directory, void (*changed)(void *owner), void *owner);
void file_watch_free(struct file_watch *watch);

/* Watches this open file, in place of the last. Returns whether that has worked. */
bool file_watch_follow(struct file_watch *watch, int fd);

/* As watch_pause(). */
void file_watch_pause(struct file_watch *watch, bool is_paused);

#endif
