/* A source of lines for the master feed. */
#ifndef OUTFEED_INPUT_INPUT_H
#define OUTFEED_INPUT_INPUT_H

#include <stdbool.h>

/* A member of each kind of input. */
struct input {
    /* Looks at once for a file that has been replaced. */
    void (*refresh)(struct input *input);

    /* The feed is stopping: reads no more. With `for_good` no worker follows, so it first hands
     * over what would otherwise be lost. Returns false to be called again. */
    bool (*close)(struct input *input, bool for_good);

    void (*free)(struct input *input);

    const char *trouble; /* why nothing can be read now, or NULL */
};

#endif
