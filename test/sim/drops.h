/* Which entries a limit or a command may drop, and which it must. */
#ifndef SIM_DROPS_H
#define SIM_DROPS_H

#include "books.h"

/* With neither, the command is for all. */
struct drop_command {
    int64_t number;         /* of the one article, or -1 */
    int64_t arrived_before; /* or 0 */
};

void drops_begin(int peer, struct drop_command command);

/* If the command says that it has worked, all that it picks must be gone. */
void drops_end(int peer, bool has_worked);

/* `arrived` is what the worker has for it. */
bool drops_allow(int peer, size_t number, int64_t arrived);

bool drops_has_had_command(int peer);

#endif
