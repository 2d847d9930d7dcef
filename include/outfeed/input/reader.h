/* Passes a file's lines to the master feed, and remembers across restarts how far it got. */
#ifndef OUTFEED_INPUT_READER_H
#define OUTFEED_INPUT_READER_H

#include "outfeed/base/lines.h"
#include "outfeed/input/bookmark.h"
#include "outfeed/input/route.h"

/* Other files only read these fields. */
struct reader {
    struct store *store;
    struct route route;
    struct bookmark bookmark;
    struct lines lines;
    bool is_open;
};

/* `name` tells this reader's checkpoint from those of others. The route is needed only to pump. */
void reader_init(struct reader *reader, struct store *store, struct route route, const char *name);
void reader_free(struct reader *reader);

/* Opens a file at the place that the checkpoint has for it. Returns 0 or -errno. */
int reader_open(struct reader *reader, const char *path);

/* The same, but only if it has one. */
bool reader_open_known(struct reader *reader, const char *path);

/* Opens the file that the checkpoint is about, if it is in that directory under whatever name. */
bool reader_open_lost(struct reader *reader, const char *directory);

void reader_close(struct reader *reader);

enum reader_progress {
    READER_MORE, /* call again soon */
    READER_AT_END,
    READER_BLOCKED, /* by a read error; call again in a while */
};

/* Passes on some lines, for which the caller has made room. With `final`, the file will grow no
 * more, and a last line needs no end. */
enum reader_progress reader_pump(struct reader *reader, bool final);

/* Has a commit record how far it has got. */
void reader_add_checkpoint(struct reader *reader, struct commit *commit);

#endif
