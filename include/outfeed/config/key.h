/* One configuration key, and the reading and writing of its value. */
#ifndef OUTFEED_CONFIG_KEY_H
#define OUTFEED_CONFIG_KEY_H

#include "outfeed/base/text.h"

enum key_scope {
    SCOPE_PROCESS,   /* at the top of the file only; a field of struct settings */
    SCOPE_INHERITED, /* anywhere; a field of struct peer_settings */
    SCOPE_PEER,      /* in a peer only; likewise */
    SCOPE_IGNORED,   /* innfeed's; accepted anywhere, and without effect */
};

enum key_type {
    /* int64_t */
    KEY_COUNT,
    KEY_SIZE,
    KEY_DURATION,

    KEY_REAL,    /* double */
    KEY_BOOLEAN, /* bool */
    KEY_CHOICE,  /* an enum, whose value is the place of the word among `choices` */

    /* char * */
    KEY_STRING,
    KEY_SECRET,
    KEY_HOST,
    KEY_IPV4,
    KEY_IPV6,
    KEY_LISTENER,
    KEY_FINGERPRINT,
    KEY_PROXY, /* which may hold a secret */
};

static inline bool key_type_is_integer(enum key_type type)
{
    return type == KEY_COUNT || type == KEY_SIZE || type == KEY_DURATION;
}

static inline bool key_type_is_string(enum key_type type)
{
    return !key_type_is_integer(type) && type != KEY_REAL && type != KEY_BOOLEAN &&
           type != KEY_CHOICE;
}

struct key {
    const char *name;
    enum key_scope scope;
    enum key_type type;
    size_t offset;
    const char *initial;     /* the default, as it would be written; NULL for none or zero */
    double minimum, maximum; /* in bytes or seconds; a maximum of 0 is none */
    const char *choices;     /* parted by blanks */
    bool is_own;             /* innfeed does not know it */
    bool renews_connections; /* a change takes effect only on a new connection */
};

/* Stores a value in its field of `record`. A string field keeps the pointer, and the text may be
 * normalised in place. False if it is not what key_expectation() describes. */
bool key_parse(const struct key *key, char *value, void *record);

/* Does with a value that key_parse() has refused what innfeed does, and returns that in words; NULL
 * for none. A value of the wrong kind in a peer's key is an error, unless `is_innfeeds_file`. */
const char *key_salvage(const struct key *key, const char *value, void *record,
                        bool is_innfeeds_file);

/* Adds words such as "a whole number from 1 to 65535". */
void key_expectation(const struct key *key, struct text *out);

/* Whether its field has the same value in both records. */
bool key_is_equal(const struct key *key, const void *record, const void *other);

/* Adds the field's value as it would be written. A secret is hidden. */
void key_format(const struct key *key, const void *record, struct text *out);

/* Splits "ADDRESS:PORT" or "[ADDRESS]:PORT", where the address is numeric. */
struct sockaddr_storage;
bool key_parse_listener(const char *value, struct sockaddr_storage *address);

#endif
