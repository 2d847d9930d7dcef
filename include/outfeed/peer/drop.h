/* The operator's drop: of all that is pending for a peer, or of the entries that an order picks.
 * The peer sends nothing meanwhile. Neither needs any free space on the disk. */
#ifndef OUTFEED_PEER_DROP_H
#define OUTFEED_PEER_DROP_H

#include "outfeed/peer/spill.h"

/* With neither ids nor a time, it picks all. */
struct drop_order {
    struct span ids;        /* parted by blanks */
    int64_t arrived_before; /* or 0 */
};

/* An order, ready for use. Other files use none of these fields. */
struct drop_filter {
    struct text id_text;
    struct table ids;
    int64_t arrived_before;
};

void drop_filter_init(struct drop_filter *filter, struct drop_order order);
void drop_filter_free(struct drop_filter *filter);
bool drop_filter_picks(const struct drop_filter *filter, const struct entry *entry);

/* Starts zeroed but for `holders`. Other files only read `error`. */
struct drop {
    struct holders holders;

    uint64_t until_scan; /* or 0 while there is no drop */
    bool is_sifting;
    struct drop_filter filter;
    int error; /* the -errno that has kept the last one from its end, or 0 */
};

/* The backlog must be claimed. */
void drop_begin(struct drop *drop, struct drop_order order);

static inline bool drop_is_under_way(const struct drop *drop)
{
    return drop->until_scan != 0;
}

/* Does a bounded part of it, and wakes the peer for the rest. It ends no sooner than two scans
 * after it began. */
void drop_go_on(struct drop *drop);

/* Ends it where it is, with -ECANCELED. */
void drop_end(struct drop *drop);

#endif
