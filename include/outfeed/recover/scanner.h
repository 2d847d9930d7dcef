/* Scans for files at start and soon after a change, on a helper thread, and acts on what it finds a
 * little at a time. store_request_scan() asks for a scan for outfeed's own files sooner. */
#ifndef OUTFEED_RECOVER_SCANNER_H
#define OUTFEED_RECOVER_SCANNER_H

#include "outfeed/config/sites.h"
#include "outfeed/master/master.h"

struct scanner;

struct scanner_setup {
    struct master *master;
    struct writer writer;
    int channel; /* innd's socket, or -1 */

    /* Called once, when sending may begin. Dead journals are removed before that, so that a run of
     * crashes cannot multiply their lines. */
    void (*ready)(void *owner);
    void *owner;
};

/* The role is borrowed. */
struct scanner *scanner_start(const struct scanner_setup *setup, const struct role *role);

/* Call it when the master has other settings, too. */
void scanner_set_role(struct scanner *scanner, const struct role *role);

/* Whether it has yet to say that it is ready, which takes a second at most. */
bool scanner_is_starting(const struct scanner *scanner);

/* Scans at once for files of all kinds. Returns a number for scanner_has_scanned(). */
uint64_t scanner_scan_now(struct scanner *scanner);
bool scanner_has_scanned(const struct scanner *scanner, uint64_t scan);

/* As journal_takeover_expect_piece(). */
void scanner_expect_piece(struct scanner *scanner);

/* Whether it may have something that is not yet with the master. */
bool scanner_is_busy(const struct scanner *scanner);

/* Whether it knows of older articles that it has yet to take over: in a journal, a batch or a
 * refuge. */
bool scanner_has_leftovers(const struct scanner *scanner);

/* Stop it before the master is freed, and free it after that. */
void scanner_stop(struct scanner *scanner);
void scanner_free(struct scanner *scanner);

#endif
