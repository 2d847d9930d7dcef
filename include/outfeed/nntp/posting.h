/* What is special about POST: the headers that must go, and what a 441 means. */
#ifndef OUTFEED_NNTP_POSTING_H
#define OUTFEED_NNTP_POSTING_H

#include "outfeed/nntp/reply.h"

/* Whether a server refuses a posting that has this header, which is given whole. See RFC 5537,
 * 3.4.2. */
bool posting_drops_header(struct span header);

/* Gives an empty text the groups of an article, for LIST ACTIVE: at most 400 bytes. */
void posting_add_groups(struct span article, struct text *pattern);

/* Whether a line of LIST ACTIVE gives a group that is moderated. */
bool posting_lists_moderated(struct span line);

enum posting_failure {
    POSTING_IS_DUPLICATE,
    POSTING_IS_REFUSED, /* for something in the article */
    POSTING_MAY_WAIT,   /* for a limit, an account or a fault; or for no cause that we know */
};

enum posting_failure posting_judge(const struct reply *reply);

#endif
