/* All the peers: those of the configuration, and those that only lines or files name. */
#ifndef OUTFEED_MASTER_ROSTER_H
#define OUTFEED_MASTER_ROSTER_H

#include "outfeed/peer/peer.h"

struct roster;

/* With `only_configured`, the files of other peers are no business of ours. */
struct roster *roster_new(const struct peer_services *services, bool only_configured);
void roster_free(struct roster *roster);

/* The settings are borrowed until the next call, and get the peers that dynamic-peers adds. */
void roster_configure(struct roster *roster, struct settings *settings);

/* A peer keeps its place for good. */
size_t roster_count(const struct roster *roster);
struct peer *roster_at(const struct roster *roster, size_t place);
struct peer *roster_find(const struct roster *roster, struct span name);

/* The peers that may have something to do, so that the idle ones cost nothing. Others join them at
 * any time, and only the last of these calls takes any away. */
size_t roster_awake_count(const struct roster *roster);
struct peer *roster_awake_at(const struct roster *roster, size_t index);
void roster_let_doze(struct roster *roster);

/* Finds or adds a peer. False for a name that is not valid, or one too many. */
bool roster_admit(struct roster *roster, struct span name, size_t *place);

/* Whether it is a peer's name, and not the start of another's. */
bool roster_is_whole_name(const struct roster *roster, struct span name);

/* Whether any peer is fed in strict order. */
bool roster_has_ordered(const struct roster *roster);

/* Begins to take over the backlogs that are wanted, and that no other process has. */
void roster_claim(struct roster *roster);

/* After store_begin_scan(), show it each backlog file and pause in the directory, and then end.
 * The first returns whether the file had to be read. */
bool roster_notice(struct roster *roster, const char *file_name);
void roster_end_scan(struct roster *roster);

#endif
