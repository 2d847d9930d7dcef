/* An article's bytes in wire format. */
#ifndef OUTFEED_SPOOL_ARTICLE_H
#define OUTFEED_SPOOL_ARTICLE_H

#include "outfeed/base/list.h"
#include "outfeed/queue/entry.h"

enum {
    ARTICLE_LIMIT = 128 * 1024 * 1024
};

struct article {
    struct entry_attachment attachment; /* which its entry points to */
    struct span bytes;                  /* with the closing dot line */

    /* While the cache has it. */
    struct link link;
    struct entry *entry;
    int64_t in_use_until;
};

/* Takes over bytes from malloc(). */
struct article *article_new(struct span bytes);
void article_free(struct article *article);

/* As in innd, only CRLF ends a line here. */

/* The value of the first header of that name that has one, without surrounding white space; empty
 * if none. */
struct span article_header(struct span bytes, const char *name);

/* The same with all its continuation lines, and their line ends. */
struct span article_whole_header(struct span bytes, const char *name);

/* Takes the next header off `rest`, with its continuation lines and line ends. False at the end of
 * the head. */
bool article_next_header(struct span *rest, struct span *header);

/* The size of the headers, without the blank line after them. */
size_t article_head_size(struct span bytes);

/* Whether the bytes end with the dot line. */
bool article_is_closed(struct span bytes);

/* Whether its Message-ID header has that id; with an empty one, whether there is such a header. */
bool article_has_id(struct span bytes, struct span id);

/* The same, or it has no such header and the id is somewhere in it. */
bool article_may_have_id(struct span bytes, struct span id);

#endif
