/* Asks the installed sm for articles. It blocks, and any thread may ask. One sm runs at a time, and
 * answers all the questions that have gathered meanwhile. */
#ifndef OUTFEED_INN_SM_H
#define OUTFEED_INN_SM_H

#include "outfeed/inn/token.h"

enum sm_answer {
    SM_FOUND,
    SM_NOT_FOUND,
    SM_NO_ANSWER, /* it is not installed, cannot open the spool, or hangs */
};

/* Starts zeroed but for `token`, `size_limit` and `is_wanted`. */
struct sm_question {
    struct storage_token token;
    size_t size_limit;

    /* Whether these bytes are the article that is meant. It may be called on another thread. */
    bool (*is_wanted)(const struct sm_question *question, struct span bytes);

    enum sm_answer answer;
    struct span bytes; /* once it is found: in wire format, and from malloc() */
    struct text cause; /* why there is no answer; the caller frees it */
    bool is_answered;
};

void sm_ask(struct sm_question *question);

/* Returns sm's exit code for opening the spool, or CHILD_NO_STATUS. Unless that is 0, adds why. */
int sm_check(struct text *cause);

#endif
