/* Lines from a descriptor: innd's socket, a pipe or a file. Bytes are looked at first, and consumed
 * only once they are in the journal, so a crash in between loses nothing. */
#ifndef OUTFEED_INPUT_CHANNEL_H
#define OUTFEED_INPUT_CHANNEL_H

#include "outfeed/input/input.h"
#include "outfeed/input/route.h"
#include "outfeed/queue/writer.h"

/* Called from the loop. */
struct channel_events {
    /* Its first line may be the rest of one that another worker began. */
    void (*began_with_rest)(void *owner);
    void (*ended)(void *owner);
};

/* The writer's name goes on the pieces of lines that it shares with other workers. */
struct input *channel_start(struct route route, int fd, const struct writer *writer,
                            const struct channel_events *events, void *owner);

#endif
