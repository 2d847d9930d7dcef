/* Why a file of the spool is not there. A disk that is not mounted shows as a directory that is
 * empty, or as a link that leads nowhere. */
#ifndef OUTFEED_SPOOL_ABSENCE_H
#define OUTFEED_SPOOL_ABSENCE_H

#include "outfeed/spool/fetch.h"

/* As fetch_fail_on(), for a path below `top`; but if its disk is away, it gives SPOOL_NOT_NOW. */
enum spool_result absence_explain(struct fetch *fetch, const char *top, const char *path,
                                  int error);

/* Whether a file that was not found is there now. Ask this last: a disk that looks well may have
 * come back only since the file was looked for. */
bool absence_is_over(const char *path);

#endif
