/* How far the latest postings have got. One for a moderated group is mailed on and never stored, so
 * the provider cannot say that it has had it, and a second try would mail it twice.
 *
 * The file `outfeed.posted` is a table of lines of 16 hex digits, a blank and a letter. The digits
 * are a hash of the peer and the id, and give the line's place. It is not synced, and where it
 * cannot be written, the posting goes ahead. */
#ifndef OUTFEED_CONNECTION_POSTED_H
#define OUTFEED_CONNECTION_POSTED_H

#include "outfeed/base/text.h"

enum posted {
    POSTED_NOT = '-',
    POSTED_SENT = 'S', /* whole, and not yet answered */
    POSTED_ACCEPTED = 'A',
};

/* `directory` is the backlog directory. */
void posted_note(int directory, const char *peer, struct span id, enum posted state);
enum posted posted_find(int directory, const char *peer, struct span id);

#endif
