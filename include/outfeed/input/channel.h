/* Lines from a descriptor: innd's socket, a pipe or a file. Bytes are looked at first, and consumed
 * only once they are in the journal, so a crash in between loses nothing. */
#ifndef OUTFEED_INPUT_CHANNEL_H
#define OUTFEED_INPUT_CHANNEL_H

#include "outfeed/input/input.h"
#include "outfeed/input/route.h"

/* `order` places this reader among those that share the stream with it, as for split_line_save().
 * `ended` is called from the loop at the end of the input. */
struct input *channel_start(struct route route, int fd, const char *order,
                            void (*ended)(void *owner), void *owner);

#endif
