/* The terminal's size, and the key that ends --watch. */
#ifndef OUTFEED_CTL_TERMINAL_H
#define OUTFEED_CTL_TERMINAL_H

#include "outfeed/base/clock.h"

#include <stdbool.h>

/* Both are 0 where stdout is no terminal, unless COLUMNS is set. */
struct terminal_size {
    int rows, columns;
};

struct terminal_size terminal_size(void);

/* Has keys come at once, and without an echo, until the program ends. */
void terminal_listen(void);

/* Returns false as soon as q is typed. */
bool terminal_wait(int64_t time);

#endif
