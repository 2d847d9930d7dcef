/* Cuts the bytes from a peer into reply lines. */
#ifndef OUTFEED_NNTP_REPLY_H
#define OUTFEED_NNTP_REPLY_H

#include "outfeed/base/text.h"

enum {
    REPLY_LIMIT = 4096 /* RFC 3977 allows 512 */
};

struct reply {
    struct span line; /* without its line end */
    int code;         /* 0 if the line does not start with one */
};

/* Holds a line that has only partly arrived. Starts zeroed. */
struct reply_reader {
    struct text partial;
    bool spent;
};

enum reply_status {
    REPLY_READY,
    REPLY_NONE, /* all input is used up */
    REPLY_ENDLESS,
};

/* Takes one line off `input`. The reply is valid until the next call, and as long as the input. */
enum reply_status reply_next(struct reply_reader *reader, struct span *input, struct reply *reply);

void reply_reader_free(struct reply_reader *reader);

/* The message-id that follows the code, or an empty span. */
struct span reply_id(const struct reply *reply);

/* The line in short, printable form, with any echo of `secret` blotted out. The caller frees it. */
char *reply_quote(const struct reply *reply, const char *secret);

/* The last words that a peer has used. It tends to repeat them. Starts zeroed. */
struct reply_memo {
    struct text raw;
    int code;
    char *words;
};

void reply_memo_free(struct reply_memo *memo);

/* The code and what follows the id, as reply_quote() would give them; empty if nothing follows.
 * Valid until the memo is next used. */
const char *reply_words(const struct reply *reply, struct span id, const char *secret,
                        struct reply_memo *memo);

#endif
