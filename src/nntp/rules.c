#include "outfeed/nntp/rules.h"

#include "outfeed/base/memory.h"

enum {
    CHECK = 1 << COMMAND_CHECK,
    TAKETHIS = 1 << COMMAND_TAKETHIS,
    IHAVE = 1 << COMMAND_IHAVE,
    ARTICLE = 1 << COMMAND_ARTICLE,
    STAT = 1 << COMMAND_STAT,
    LIST = 1 << COMMAND_LIST,
    POST = 1 << COMMAND_POST,
    POSTING = 1 << COMMAND_POSTING,
    NOTHING = 1 << COMMAND_NONE,
    ANY = CHECK | TAKETHIS | IHAVE | ARTICLE | STAT | LIST | POST | POSTING | NOTHING,

    ANY_REFUSAL = -1, /* a 4xx or 5xx that no earlier row names */
};

const struct way_traits way_traits[WAYS] = {
    [WAY_IHAVE] = {"ihave", "IHAVE", COMMAND_IHAVE},
    [WAY_STREAM] = {"check", "CHECK and TAKETHIS", COMMAND_CHECK, .is_pipelined = true},
    [WAY_POST] = {"post", "STAT and POST", COMMAND_STAT, .reads_first = true},
};

/* The commonest come first. Whatever is not here is out of step. */
static const struct rule {
    int commands;
    int code;
    enum meaning meaning;
} rules[] = {
    {CHECK, 438, MEANS_REFUSED},
    {TAKETHIS, 239, MEANS_ACCEPTED},
    {CHECK, 238, MEANS_WANTED},
    {IHAVE, 435, MEANS_REFUSED},
    {IHAVE, 335, MEANS_WANTED},
    {ARTICLE, 235, MEANS_ACCEPTED},
    {TAKETHIS | ARTICLE, 439, MEANS_REJECTED},
    {TAKETHIS | ARTICLE, 437, MEANS_REJECTED},
    {CHECK, 439, MEANS_REFUSED}, /* NNTPRelay, for an id that it dislikes */

    {CHECK | IHAVE, 431, MEANS_DEFERRED},
    {CHECK | IHAVE | ARTICLE, 436, MEANS_DEFERRED},
    {CHECK | IHAVE, 403, MEANS_DEFERRED},
    {CHECK | IHAVE, 500, MEANS_BAD_OFFER},
    {CHECK | IHAVE, 501, MEANS_BAD_OFFER},
    {TAKETHIS | ARTICLE, 431, MEANS_PEER_FAULT}, /* Diablo, on an I/O error */

    {TAKETHIS | ARTICLE, 500, MEANS_CONFUSED},
    {TAKETHIS | ARTICLE, 501, MEANS_CONFUSED},
    {TAKETHIS | ARTICLE, 403, MEANS_CONFUSED},
    {ANY, 400, MEANS_CLOSING},
    {ANY, 503, MEANS_CLOSING},
    {NOTHING, 205, MEANS_CLOSING},

    /* An account that may only post gets no answer to a question, and posts all the same. */
    {STAT, 223, MEANS_REFUSED},
    {LIST, 215, MEANS_WANTED},
    {STAT | LIST, ANY_REFUSAL, MEANS_WANTED},
    {POST, 340, MEANS_WANTED},
    {POST, ANY_REFUSAL, MEANS_FORBIDDEN},
    {POSTING, 240, MEANS_ACCEPTED},
    {POSTING, 441, MEANS_NOT_POSTED},
    {POSTING, 440, MEANS_FORBIDDEN},

    {ANY, 401, MEANS_FORBIDDEN},
    {ANY, 480, MEANS_FORBIDDEN},
    {ANY, 481, MEANS_FORBIDDEN},
    {ANY, 482, MEANS_FORBIDDEN},
    {ANY, 483, MEANS_FORBIDDEN},
    {ANY, 502, MEANS_FORBIDDEN},
    {POSTING, ANY_REFUSAL, MEANS_NOT_POSTED},
};

enum meaning rules_meaning(enum command_kind kind, int code)
{
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        bool fits =
            rules[i].code == code || (rules[i].code == ANY_REFUSAL && code >= 400 && code <= 599);
        if (fits && (rules[i].commands & 1 << kind) != 0)
            return rules[i].meaning;
    }
    return MEANS_OUT_OF_STEP;
}

const char *rules_command_name(enum command_kind kind)
{
    static const char *const names[] = {
        [COMMAND_CHECK] = "CHECK",     [COMMAND_TAKETHIS] = "TAKETHIS",
        [COMMAND_IHAVE] = "IHAVE",     [COMMAND_ARTICLE] = "an article",
        [COMMAND_STAT] = "STAT",       [COMMAND_LIST] = "LIST",
        [COMMAND_POST] = "POST",       [COMMAND_POSTING] = "a posting",
        [COMMAND_NONE] = "no command",
    };
    return names[kind];
}

enum command_kind rules_next_command(enum command_kind kind)
{
    static const enum command_kind next[] = {[COMMAND_CHECK] = COMMAND_TAKETHIS,
                                             [COMMAND_IHAVE] = COMMAND_ARTICLE,
                                             [COMMAND_STAT] = COMMAND_POST,
                                             [COMMAND_LIST] = COMMAND_POST,
                                             [COMMAND_POST] = COMMAND_POSTING};
    return next[kind];
}

const char *rules_advice(enum way way, int code)
{
    switch (code) {
    case 480:
        return "the peer wants a login: set username and password";
    case 481:
    case 482:
        return "check username and password";
    case 483:
        return "the peer wants encryption: set tls";
    default:
        return way == WAY_POST ? "the provider does not let this account post now"
                               : "ask the peer to list this host as a feeder";
    }
}
