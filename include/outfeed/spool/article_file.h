/* Articles that have a file to themselves, in wire or native format. */
#ifndef OUTFEED_SPOOL_ARTICLE_FILE_H
#define OUTFEED_SPOOL_ARTICLE_FILE_H

#include "outfeed/base/text.h"

/* Reads a file as it is; the caller frees `bytes->data`. Returns 0, or -errno: -EFBIG past
 * ARTICLE_LIMIT, and -ENODATA for what is empty or no regular file. `flags` are added for open().
 */
int article_file_read(const char *path, int flags, struct span *bytes);

/* Whether its first line ends in CRLF. */
bool article_file_has_crlf(struct span bytes);

/* Converts the bytes of a file that anybody may have written, unless they are in wire format. */
void article_file_to_wire(struct span *bytes);

#endif
