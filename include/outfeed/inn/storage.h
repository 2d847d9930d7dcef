/* What INN's storage library makes of the spool's set-up. It blocks, keeps global state and is not
 * thread safe, so spool/ reads the articles itself. */
#ifndef OUTFEED_INN_STORAGE_H
#define OUTFEED_INN_STORAGE_H

#include "outfeed/base/text.h"

enum storage_state {
    STORAGE_WORKS,
    STORAGE_FAILS,   /* a method cannot be set up */
    STORAGE_REFUSED, /* storage.conf is broken, or is for a later INN, whose formats may be other */
};

/* Opens the spool and closes it again. Unless it works, adds why not. Any thread may call it. The
 * answer is kept for as long as storage.conf is unchanged. */
enum storage_state storage_check(struct text *cause);

#endif
