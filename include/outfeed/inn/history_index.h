/* The dbz index of a hisv6 history. Its files are opened for each look-up, so no view of them grows
 * stale. It blocks, and any thread may use it. */
#ifndef OUTFEED_INN_HISTORY_INDEX_H
#define OUTFEED_INN_HISTORY_INDEX_H

#include "outfeed/inn/history_file.h"

enum index_answer {
    INDEX_STORED,
    INDEX_REMOVED,  /* it has a line with no token */
    INDEX_UNLISTED, /* it has no line, and the index has history's newest ones */
    INDEX_IN_DOUBT, /* history is empty or unreadable, or does not match its index, as in a rebuild
                     */
    INDEX_FOREIGN,  /* it is in another format */
};

/* `path` is that of the text file. It sets `line` where there is one. */
enum index_answer history_index_find(const char *path, const struct history_key *key,
                                     struct history_line *line);

#endif
