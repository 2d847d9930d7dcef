/* Whether an article was posted at this server. This is the one gate before a POST: to post
 * another's article under the operator's account is abuse, and cannot be taken back. */
#ifndef OUTFEED_CONNECTION_AUTHORSHIP_H
#define OUTFEED_CONNECTION_AUTHORSHIP_H

#include "outfeed/base/text.h"

enum authorship {
    AUTHORED_HERE,
    AUTHORED_ELSEWHERE,
    AUTHORED_UNKNOWN, /* there is no inn.conf to name this server */
};

/* Its Path must have only our names before .POSTED, and its Injection-Info must name this host. */
enum authorship authorship_of(struct span article);

#endif
