/* What one line of the list for `outfeed --send` names. People make such lists with find and ls, so
 * a path may have blanks, and be relative to the spool, the current directory or the list. */
#ifndef OUTFEED_CMD_SEND_LINE_H
#define OUTFEED_CMD_SEND_LINE_H

#include "outfeed/queue/line.h"

enum send_line_kind {
    SEND_LINE_ARTICLE,
    SEND_LINE_DIRECTORY, /* which find lists too */
    SEND_LINE_UNUSABLE,
};

/* Where a relative path may start. Any of them may be NULL. */
struct send_places {
    const char *spool, *current, *list;
};

/* For an article, sets `line`, which may then point into `word`. For an unusable line, `word` gets
 * the reason. A file that is not there counts as an article, and so as missing, only if its
 * directory is there: otherwise the list may be meant for another place. */
enum send_line_kind send_line_read(struct span text, const struct send_places *places,
                                   struct line *line, struct text *word);

#endif
