/* What is wrong with an instance and its peers. `status`, `health` and the page all show this list.
 */
#ifndef OUTFEED_REPORT_TROUBLES_H
#define OUTFEED_REPORT_TROUBLES_H

#include <jansson.h>

/* Monitoring's exit codes. */
enum health {
    HEALTH_OK = 0,
    HEALTH_WARNING = 1,
    HEALTH_CRITICAL = 2,
    HEALTH_UNKNOWN = 3,
};

/* 0 is never. */
struct limits {
    double warning, critical;
};

/* Times are seconds, and sizes bytes. */
struct thresholds {
    struct limits age, pending, free;
    struct limits loss; /* in percent of a peer's recent outcomes */
    double down;        /* for which a peer may be down, or put everything off, with no warning */
};

extern const struct thresholds default_thresholds;

/* Gives the status's daemon, and each of its peers, the field "troubles". Each of those has:
 *
 *     kind     a word that stays the same from release to release
 *     code     an enum health
 *     text     a clause that stands alone, and so names the peer
 *     remark   the words that go under the peer's row, or null where the status says it otherwise
 */
void troubles_add(json_t *status, const struct thresholds *thresholds);

/* How far the peer's oldest entry is behind, in seconds; 0 for a peer that is held on purpose. */
double troubles_lag(const json_t *peer);

#endif
