/* The configuration in effect: what the file says, with inheritance and defaults applied. */
#ifndef OUTFEED_CONFIG_SETTINGS_H
#define OUTFEED_CONFIG_SETTINGS_H

#include "outfeed/config/values.h"

/* A value from the command line, as "key" and "value", which beats the file at every scope. */
struct setting_override {
    const char *key;
    const char *value;
};

/* Reads a file, or with a NULL path only the defaults and overrides. Never fails and never logs:
 * see its report. */
struct settings *settings_load(const char *path, const struct setting_override *overrides,
                               size_t override_count);
void settings_free(struct settings *settings);

/* The peer of that name, in any letter case, or NULL. */
const struct peer_settings *settings_find_peer(const struct settings *settings, const char *name);

/* A peer may be given by its name, or by its ip-name. Returns its name; `host` if there is none. */
const char *settings_name_of_host(const struct settings *settings, const char *host);

/* Lifts every limit by which a peer's entries could be dropped: for a run that must keep them. */
void settings_keep_everything(struct settings *settings);

/* Adds a peer that has the global defaults. Pointers to other peers stay valid. */
struct peer_settings *settings_add_peer(struct settings *settings, const char *name);

/* Leaves one peer, under a new name: the one called `host`, or else one with the defaults. */
void settings_keep_only(struct settings *settings, const char *host, const char *name);

/* Adds an error from outside the file, with the same effect as one in it. */
void settings_refuse(struct settings *settings, const char *place, const char *message);

/* Whether its articles must arrive strictly in order. */
static inline bool settings_is_ordered(const struct peer_settings *peer)
{
    return peer->backlog_feed_first && peer->max_connections == 1;
}

/* The size past which a backlog is cut back to backlog-limit. */
int64_t settings_backlog_highwater(const struct peer_settings *peer);

/* Whether a connection that was opened under `a` is as good under `b`: the same address, login,
 * TLS, compression, modes and socket options. */
bool settings_same_connection(const struct peer_settings *a, const struct peer_settings *b);

/* Adds every value in effect, with where it came from: for one peer, or with NULL for the process
 * and all peers. Passwords are hidden. */
void settings_describe(const struct settings *settings, const struct peer_settings *peer,
                       struct text *out);

/* Whether its host can be reached only through a proxy, and it has none. */
bool settings_lacks_proxy(const struct peer_settings *peer);
#define ONION_ADVICE "a .onion host needs Tor, as in proxy: \"socks5://127.0.0.1:9050\""

/* For a peer that is fed by POST. A Path has two hops as nnrpd hands it to innd. */
#define POST_ENTRY_ADVICE \
    "add the flag H2 to its entry in newsfeeds, so that it gets only local posts"

#endif
