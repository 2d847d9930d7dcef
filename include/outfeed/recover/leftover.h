/* Batch files that innfeed, nntplink, rebatch, nntpsend and innd leave behind: whose they are, and
 * whether their writer is done with them. */
#ifndef OUTFEED_RECOVER_LEFTOVER_H
#define OUTFEED_RECOVER_LEFTOVER_H

#include "outfeed/base/text.h"

/* A name can be read in several ways, since peers have dots in theirs. */
enum leftover_kind {
    /* In the backlog directory. */
    LEFTOVER_BY_HAND, /* PEER */
    LEFTOVER_OUTPUT,  /* PEER.output */
    LEFTOVER_INPUT,   /* PEER.input */

    /* In pathoutgoing. */
    LEFTOVER_CLOSED,  /* NAME.1234, NAME.rebatch; and nntpsend's NAME.work, NAME=n */
    LEFTOVER_OPEN,    /* NAME.1234.tmp */
    LEFTOVER_RENAMED, /* NAME.taken, NAME.outfeed: a file of innd's that we have renamed */
    LEFTOVER_FEED,    /* NAME: what innd writes for a site */
};

#define LEFTOVER_TAKEN_SUFFIX ".taken"

/* Whether the file's name is of that kind; if so, gives the name of its peer, site or host. */
bool leftover_match(const char *file_name, enum leftover_kind kind, struct span *owner);

/* For a file of the kind LEFTOVER_OPEN: whether the process in its name may still write to it. */
bool leftover_is_open(int directory, const char *file_name);

/* Whether it is an innfeed-dropped file; and for one that is, whether its innfeed still runs. */
bool leftover_is_dropped_file(const char *file_name);
bool leftover_is_being_dropped(int directory, const char *file_name);

/* Whether PEER.lock names a process that is alive, and old enough to have written it. */
bool leftover_is_locked(int directory, const char *peer);

/* The same for nntpsend's lock on a site. */
bool leftover_is_being_sent(const char *site);

/* For a file that starts with these bytes and holds articles, not their names: what it is, such as
 * "an mbox". Else NULL. */
const char *leftover_articles_kind(struct span start);

enum leftover_state {
    LEFTOVER_ABSENT, /* or unreadable, no batch, or no regular file */
    LEFTOVER_BUSY,   /* some process has it open for writing */
    LEFTOVER_READY,
};

enum leftover_state leftover_examine(const char *path);

#endif
