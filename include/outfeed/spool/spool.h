/* Reads articles, by storage token or by path.
 *
 * INN's storage library is not thread safe. So the spool is the loop's, except between
 * spool_lend() and spool_take_back(), when one helper thread may call spool_read() and the loop may
 * not. */
#ifndef OUTFEED_SPOOL_SPOOL_H
#define OUTFEED_SPOOL_SPOOL_H

#include "outfeed/inn/token.h"
#include "outfeed/spool/article.h"

enum spool_result {
    SPOOL_FOUND,
    SPOOL_GONE,      /* cancelled, expired or overwritten */
    SPOOL_NOT_NOW,   /* it may well be there; the cause has been logged */
    SPOOL_TOO_LARGE, /* past ARTICLE_LIMIT */
    SPOOL_POISONED,  /* reading it keeps killing the process */
};

/* Kept in memory that is shared with the parent process, which finds in it what a dead worker was
 * reading, and lists for the next one the tokens that it must not read. */
struct spool_trail {
    char reading[TOKEN_LIMIT + 1];
    char poisoned[16][TOKEN_LIMIT + 1];
    size_t poisoned_count; /* of all time; the array keeps the latest */
};

/* Relative paths start at `directory`. Either argument may be NULL. */
void spool_configure(const char *directory, struct spool_trail *trail);

/* Whether there is a file at that path. */
bool spool_has_file(struct span path);

/* Reads an article, and checks that it is whole and has the message-id `id`, unless that is empty.
 * `arrived` is a time at which it is known to have been stored. */
enum spool_result spool_read(const char *token, struct span id, int64_t arrived,
                             struct article **article);

/* Frees what spool_read() returned, unless the cache has it. */
void spool_release(struct article *article);

void spool_lend(void);
void spool_take_back(void);
void spool_close(void);

#endif
