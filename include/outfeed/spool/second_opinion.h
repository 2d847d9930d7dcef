/* Where our own reader has no article, the installed sm is asked for it. Any thread may call these.
 */
#ifndef OUTFEED_SPOOL_SECOND_OPINION_H
#define OUTFEED_SPOOL_SECOND_OPINION_H

#include "outfeed/inn/sm.h"
#include "outfeed/spool/fetch.h"

/* Whether our own reader has the article at this moment. */
typedef bool own_reader(const struct storage_token *token, const struct fetch *fetch);

/* For a fetch that has just failed. With SM_FOUND it has the bytes; otherwise it is as it was, but
 * that its cause also tells why there is no answer. While sm keeps agreeing about a place, only
 * samples are put to it, and the rest get SM_NOT_FOUND. */
enum sm_answer second_opinion_ask(const struct storage_token *token, struct fetch *fetch,
                                  own_reader *has_article);

/* Adds a warning if sm has lately had an article that we could not read, or has given no answer. */
void second_opinion_describe(struct text *out);

/* Forgets what sm has said so far. */
void second_opinion_forget(void);

#endif
