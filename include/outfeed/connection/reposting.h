/* Keeps an article from being posted twice where the provider cannot say that it has had it. See
 * posted.h. */
#ifndef OUTFEED_CONNECTION_REPOSTING_H
#define OUTFEED_CONNECTION_REPOSTING_H

#include "outfeed/connection/exchange.h"
#include "outfeed/connection/posted.h"

/* Of one connection. Starts zeroed. */
struct reposting {
    bool is_listing, lists_moderated; /* in the reply to a LIST */
};

/* Does nothing for a command that carries no posting. */
void reposting_note(const struct exchange *exchange, const struct command *command,
                    enum posted state);

/* Returns NULL for a line of the reply to a LIST, and for its last line a reply that stands for the
 * whole. Any other reply is returned as it is. */
const struct reply *reposting_filter(struct reposting *reposting, const struct exchange *exchange,
                                     const struct reply *reply);

/* For a command whose reply lets the posting go ahead. Returns the next command, or COMMAND_NONE
 * with the reason in `words` if the provider must be taken to have had the article. */
enum command_kind reposting_next(struct reposting *reposting, const struct exchange *exchange,
                                 const struct command *command, const char **words);

#endif
