/* Looks for files at start and every few seconds, on a helper thread, and acts on what it finds a
 * little at a time. store_request_scan() asks for a look at outfeed's own files sooner. */
#ifndef OUTFEED_RECOVER_SWEEP_H
#define OUTFEED_RECOVER_SWEEP_H

#include "outfeed/config/sites.h"
#include "outfeed/master/master.h"

struct sweep;

struct sweep_setup {
    struct master *master;
    struct writer writer;
    int channel; /* innd's socket, or -1 */

    /* Called once, when sending may begin. Dead journals are removed before that, so that a run of
     * crashes cannot multiply their lines. */
    void (*ready)(void *owner);
    void *owner;
};

/* The role is borrowed. */
struct sweep *sweep_start(const struct sweep_setup *setup, const struct role *role);

/* Call it when the master has other settings, too. */
void sweep_set_role(struct sweep *sweep, const struct role *role);

/* Looks at once for files of all kinds. Returns a number for sweep_has_looked(). */
uint64_t sweep_now(struct sweep *sweep);
bool sweep_has_looked(const struct sweep *sweep, uint64_t look);

/* As succession_expect_piece(). */
void sweep_expect_piece(struct sweep *sweep);

/* Whether it may have something that is not yet with the master. */
bool sweep_is_busy(const struct sweep *sweep);

/* Stop it before the master is freed, and free it after that. */
void sweep_stop(struct sweep *sweep);
void sweep_free(struct sweep *sweep);

#endif
