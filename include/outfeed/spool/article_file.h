/* Articles that are named by a path, in wire or native format. */
#ifndef OUTFEED_SPOOL_ARTICLE_FILE_H
#define OUTFEED_SPOOL_ARTICLE_FILE_H

#include "outfeed/base/text.h"

/* Reads a file into wire format; the caller frees `bytes->data`. Returns 0, or -errno: -EFBIG past
 * `limit`, and -ENOENT also for what is empty or no regular file. */
int article_file_read(const char *path, size_t limit, struct span *bytes);

#endif
