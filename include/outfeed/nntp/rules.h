/* What each reply to an offer means. */
#ifndef OUTFEED_NNTP_RULES_H
#define OUTFEED_NNTP_RULES_H

#include <stdbool.h>

enum command_kind {
    COMMAND_CHECK,
    COMMAND_TAKETHIS,
    COMMAND_IHAVE,
    COMMAND_ARTICLE, /* what follows a 335 */
    COMMAND_STAT,
    COMMAND_LIST, /* of the article's groups, to learn whether one is moderated */
    COMMAND_POST,
    COMMAND_POSTING, /* what follows a 340 */
    COMMAND_NONE,    /* for a reply that nothing awaits */
};

/* How articles are offered. */
enum way {
    WAY_IHAVE,
    WAY_STREAM,
    WAY_POST,
    WAYS,
};

struct way_traits {
    const char *name;  /* in the status */
    const char *words; /* for people */
    enum command_kind offer;
    bool is_pipelined;
    bool reads_first; /* the article is read before the peer hears of it */
};

extern const struct way_traits way_traits[WAYS];

enum meaning {
    MEANS_WANTED,
    MEANS_ACCEPTED,
    MEANS_REFUSED,
    MEANS_REJECTED,
    MEANS_DEFERRED,
    MEANS_BAD_OFFER,  /* it cannot parse this id, or else no offer at all */
    MEANS_PEER_FAULT, /* it could not store this article */
    MEANS_CONFUSED,   /* likewise, and it may have taken the article's lines for commands */
    MEANS_NOT_POSTED, /* a duplicate, a refusal or "later": only the words tell */

    /* These end the connection. */
    MEANS_CLOSING,
    MEANS_FORBIDDEN,
    MEANS_OUT_OF_STEP,
};

static inline bool meaning_ends_connection(enum meaning meaning)
{
    return meaning == MEANS_CLOSING || meaning == MEANS_FORBIDDEN || meaning == MEANS_OUT_OF_STEP;
}

/* Whether the reply shows that the peer has understood which command it answers. */
static inline bool meaning_is_in_step(enum meaning meaning)
{
    return meaning != MEANS_CONFUSED && !meaning_ends_connection(meaning);
}

/* Whether the peer has turned the article down or put it off, for which it should give a reason. */
static inline bool meaning_needs_reason(enum meaning meaning)
{
    return meaning != MEANS_WANTED && meaning != MEANS_ACCEPTED && meaning != MEANS_REFUSED;
}

enum meaning rules_meaning(enum command_kind kind, int code);

const char *rules_command_name(enum command_kind kind);

#define RULES_READER_ADVICE \
    "this is a server for readers: ask the peer to list this host as a feeder, or set post: true"

/* For a code that means MEANS_FORBIDDEN, what the operator could do about it. */
const char *rules_advice(enum way way, int code);

/* The command that follows when the peer wants the article. */
enum command_kind rules_next_command(enum command_kind kind);

#endif
