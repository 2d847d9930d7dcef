/* Reads articles, by storage token, path or id. */
#ifndef OUTFEED_SPOOL_SPOOL_H
#define OUTFEED_SPOOL_SPOOL_H

#include "outfeed/spool/article.h"
#include "outfeed/spool/fetch.h"

/* Relative paths start at the directory `fresh`, which may be NULL. */
void spool_configure(const char *fresh);

/* These block, and any thread may call them. The first checks that the article is whole and has its
 * id, and says that it is gone only of a spool that is known to work. The second looks whether innd
 * has started again, and opens what it can ahead of need. */
enum spool_result spool_read(struct fetch *fetch);
void spool_prepare(void);

/* Adds why articles are being held, and what is amiss with INN's own programs. It never waits. */
void spool_describe(struct text *trouble, struct text *warning);

/* These never wait, and so may give NULL and false for what is there. For the loop alone. */
struct article *spool_read_at_once(const struct entry *entry);
bool spool_has_file(struct span path);

/* No thread may be reading. */
void spool_close(void);

#endif
