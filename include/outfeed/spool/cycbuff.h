/* The open cyclic buffers. As in innd, one stays open whatever becomes of its line in cycbuff.conf,
 * until they are all forgotten. Any thread may use them. */
#ifndef OUTFEED_SPOOL_CYCBUFF_H
#define OUTFEED_SPOOL_CYCBUFF_H

#include "outfeed/spool/cycbuff_conf.h"
#include "outfeed/spool/fetch.h"

enum {
    CYCBUFF_BITMAP = 512, /* where it starts: a bit for each block at which an article begins */
};

/* It lasts until cycbuff_close_all(), and other files only read it. While it is forgotten, its
 * descriptors are those of an empty file. */
struct cycbuff {
    struct cycbuff *next;
    char name[CYCBUFF_NAME_SIZE + 1];
    char *path;
    int fd;
    int bulk_fd; /* with no read-ahead, which would double the reading of large articles */
    int64_t size, block_size;
    atomic_bool is_forgotten;
};

/* The one of that name, or NULL. It never waits. */
const struct cycbuff *cycbuff_find(const char *name);

/* Opens the file that innd uses for the name, in place of any that is open. Otherwise gives NULL,
 * and `*result` is SPOOL_GONE only if innd has been started without such a buffer. */
const struct cycbuff *cycbuff_open(const char *name, struct fetch *fetch,
                                   enum spool_result *result);

/* Opens each that is not yet open, as far as it can. */
void cycbuff_open_all(void);
void cycbuff_forget_all(void);
void cycbuff_close_all(void);

/* Adds the path of a buffer that innd has yet to set up, if cycbuff.conf lists one. */
bool cycbuff_find_new(struct text *path);

struct cycbuff_state {
    int64_t cycle;
    int64_t free;    /* where the next article goes; innd notes that only now and then */
    int64_t updated; /* when it last did, in seconds since the epoch */
};

/* False, with the cause in `fetch`, if the buffer's head cannot be read, or is no longer the one
 * that it was opened with. */
bool cycbuff_read_state(const struct cycbuff *buffer, struct cycbuff_state *state,
                        struct fetch *fetch);

#endif
