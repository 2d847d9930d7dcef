/* The text file of INN's usual history method, hisv6. */
#ifndef OUTFEED_INN_HISTORY_FILE_H
#define OUTFEED_INN_HISTORY_FILE_H

#include "outfeed/base/md5.h"
#include "outfeed/base/text.h"
#include "outfeed/inn/token.h"

/* History has this in place of a message-id. */
struct history_key {
    unsigned char bytes[MD5_SIZE];
};

struct history_key history_key_of(struct span id);

/* Whether history takes the id for the one of that key. It ignores the case of a domain. */
bool history_key_is_of(const struct history_key *key, struct span id);

enum history_line_kind {
    HISTORY_LINE_STORED,
    HISTORY_LINE_REMEMBERED, /* of an article that was rejected, or has expired */
    HISTORY_LINE_PRUNED,     /* prunehistory has blanked its token */
    HISTORY_LINE_DAMAGED,
};

struct history_line {
    struct history_key key;
    int64_t arrived;
    struct storage_token token;
    int64_t offset; /* in the file */
};

/* `text` has no line end. The token is set only for a stored article, and nothing for damage. */
enum history_line_kind history_parse_line(struct span text, struct history_line *line);

/* Returns whether to go on. */
typedef bool history_visitor(void *owner, enum history_line_kind kind,
                             const struct history_line *line);

/* Visits each line, in the file's order. Returns 0 or -errno. */
int history_walk(const char *path, history_visitor *visit, void *owner);

/* Visits the lines in the file's last `size` bytes, the newest first. Returns 0 or -errno. */
int history_walk_back(const char *path, size_t size, history_visitor *visit, void *owner);

#endif
