/* How far a file that others write has been read, across restarts.
 *
 * A power cut may take the file's tail, and its writer may then fill the place with other lines. So
 * a place counts only while the last line before it is the one that was read. */
#ifndef OUTFEED_INPUT_BOOKMARK_H
#define OUTFEED_INPUT_BOOKMARK_H

#include "outfeed/queue/store.h"

enum {
    BOOKMARK_ANCHORS = 3
};

struct anchor {
    int64_t place;
    int64_t line;  /* where the last line before it starts */
    uint64_t hash; /* of that line's start */
};

struct bookmarked_file {
    char identity[64];                       /* empty until its first line is whole */
    struct anchor anchors[BOOKMARK_ANCHORS]; /* the latest, and older ones to fall back on */
};

/* Other files only read these fields. */
struct bookmark {
    struct store *store;
    char *checkpoint; /* its file's name */
    struct bookmarked_file current;
    struct bookmarked_file former; /* until its removal is certain */
    int64_t next_aging;
    bool has_moved;
};

/* The name of the checkpoint of a bookmark. The caller frees it. */
char *bookmark_file_name(const char *name);

/* `name` tells this bookmark from all others. */
void bookmark_init(struct bookmark *bookmark, struct store *store, const char *name);
void bookmark_free(struct bookmark *bookmark);

/* Whether it has been saved, and if so, the inode of the file that it was in. */
bool bookmark_find(const struct bookmark *bookmark, uint64_t *inode);

/* Turns to an open file. Returns its place, -ENOENT if it has none, or another -errno. With
 * `only_current`, the former file has none. */
int64_t bookmark_open(struct bookmark *bookmark, int fd, bool only_current);
void bookmark_close(struct bookmark *bookmark);

/* Whether the open file has been emptied in place, and then written again. */
bool bookmark_is_lost(struct bookmark *bookmark, int fd);

/* The file is read from its start again, and gets its name from the first line that it then has. */
void bookmark_start_again(struct bookmark *bookmark);

void bookmark_move(struct bookmark *bookmark, int fd, int64_t line, int64_t place);

/* Adds the writing of its checkpoint to a commit, if it has moved since the last time. */
void bookmark_save(struct bookmark *bookmark, struct commit *commit);

#endif
