/* The C library's calls on files and on innd's socket, as the product gets them. */
#ifndef SIM_CALLS_H
#define SIM_CALLS_H

#include "disk.h"

struct process;

/* One end of innd's socket pair. */
struct channel_socket {
    struct text bytes;
    int64_t consumed; /* of all time */
    bool has_hung_up, is_shut;
};

struct open_file *calls_open_socket(struct channel_socket *socket);

/* Makes it descriptor 0. */
void calls_give_input(struct process *process, struct open_file *input);
void calls_close_all(struct process *process);

#endif
