/* An operator's pause of a peer. It is kept in PEER.paused, and so outlives the process. */
#ifndef OUTFEED_PEER_PAUSE_H
#define OUTFEED_PEER_PAUSE_H

#include "outfeed/queue/store.h"

/* Starts zeroed. Other files only read these fields. */
struct pause {
    char *reason;    /* NULL while there is none */
    char *file_name; /* in whatever letter case it has */
    uint64_t seen;   /* the last scan that cannot have missed the file */
    bool is_unsaved; /* the file could not be written or removed, and so says nothing */
};

/* Takes the peer's name from a file's, if it is such a file. */
bool pause_parse_name(const char *file_name, struct span *peer);

/* Reads the file of that name, or with NULL the one that has the peer's name, if it is there. */
void pause_load(struct pause *pause, struct store *store, const char *peer, const char *file_name);

/* Ends a pause whose file a scan has not shown to pause_load(). */
void pause_end_scan(struct pause *pause, const struct store *store);

/* NULL ends it. Returns 0 or -errno; it holds either way. */
int pause_set(struct pause *pause, struct store *store, const char *peer, const char *reason);

void pause_free(struct pause *pause);

#endif
