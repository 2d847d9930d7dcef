/* An instance's day on disk. Its workers append lines in turns, and now and then one sums them up,
 * and moves the old ones into the years. All of this blocks. */
#ifndef OUTFEED_RECORD_DAY_FILE_H
#define OUTFEED_RECORD_DAY_FILE_H

#include "outfeed/record/day.h"
#include "outfeed/record/year_files.h"

/* How much of the file a worker knows. Starts zeroed. */
struct day_file {
    uint64_t inode, birth;
    int64_t size, summed_size;
};

/* What others have written since the last call. Starts zeroed. */
struct day_news {
    struct text lines;
    bool is_whole; /* `whole` is then all that the file has, with our own lines */
    struct day whole;
};

/* Appends lines, which may be none. Returns 0 or -errno; there may be news either way. `directory`
 * is the backlog directory. */
int day_file_exchange(struct day_file *file, int directory, const char *instance, struct span lines,
                      struct day_news *news);

/* Adds what the file has. */
void day_file_load(int directory, const char *instance, struct day *day);

/* As year_files_visit(), with what the file has. */
void day_file_visit_years(int directory, const char *instance, const char *only_peer,
                          year_visitor *visit, void *owner);

#endif
