/* The table of configuration keys. */
#ifndef OUTFEED_CONFIG_KEYS_H
#define OUTFEED_CONFIG_KEYS_H

#include "outfeed/config/key.h"

extern const struct key keys[];
extern const size_t key_count;

/* The key of that name, in any letter case, or NULL. */
const struct key *key_find(const char *name);

/* The key whose name is closest, and how many edits away it is. */
const struct key *key_nearest(const char *name, size_t *distance);

#endif
