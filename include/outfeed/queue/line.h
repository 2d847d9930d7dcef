/* The lines that name articles: innd's channel lines, and the lines of batch and backlog files. */
#ifndef OUTFEED_QUEUE_LINE_H
#define OUTFEED_QUEUE_LINE_H

#include "outfeed/base/text.h"

enum {
    ID_LIMIT = 250,         /* RFC 3977 */
    LINE_PEER_LIMIT = 4096, /* peers on one line */
};

/* The spans point into the parsed text. */
struct line {
    struct span token; /* a storage token or a path */
    struct span id;    /* empty where it is to be taken from the article */
    struct span peers; /* names parted by blanks, not yet checked */

    int64_t arrived; /* 0 where the line does not say */
    int64_t due;
    uint32_t first_fault;
    unsigned deferrals, strikes, stumbles;
    bool is_refeed, keeps_order, was_held;
};

/* Whether the word is a message-id that can go into an NNTP command as it is. */
bool line_is_id(struct span word);

/* Adds an id as it is typed, with or without its brackets. Returns whether it can be one. */
bool line_add_typed_id(struct span typed, struct text *id);

/* Parses `TOKEN <id> peer...`, where a storage token or a path with a slash may have "-" for its
 * id. Returns NULL, or in words what is wrong. */
const char *line_parse_channel(struct span text, struct line *line);

/* Parses a line of input, which is as above or as the next two have it. Returns whether that gives
 * a line. `*fault` is NULL, or says why some or all of the text is passed over. */
bool line_parse_input(struct span text, struct line *line, const char **fault);

/* Where junk or half a line runs straight into a channel line, returns that line; else nothing. */
struct span line_salvage(struct span text);

/* The same for a channel whose W flag has its items in another order. It needs a storage token and
 * an id. */
bool line_parse_shuffled(struct span text, struct line *line);

/* Parses one peer's line. It has a token or path, an id, or both, and may have more words: in any
 * order, since newsfeeds' W flag allows any.
 *
 *     TOKEN <id> [t=ARRIVED] [r=DUE] [d=DEFERRALS] [s=STRIKES] [b=STUMBLES] [o=1] [k=1]
 *     [TIME] [SIZE] [TOKEN] [<id>] [SITE]...
 */
bool line_parse_batch(struct span text, struct line *line);

/* The same for the last line of a file, which has no line end and may have been cut anywhere. */
bool line_parse_torn(struct span text, struct line *line);

/* Adds `TOKEN <id>` and no line end, for the caller to go on with peers or fields. */
void line_format(const struct line *line, struct text *out);

#endif
