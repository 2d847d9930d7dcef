/* The commands of one connection: those to be sent, and those that await a reply, in order.
 *
 * There is no output buffer. Each write is gathered afresh from the commands and from articles in
 * the cache, so a peer that stops reading ties up no article's memory. */
#ifndef OUTFEED_NNTP_PIPELINE_H
#define OUTFEED_NNTP_PIPELINE_H

#include "outfeed/nntp/reply.h"
#include "outfeed/nntp/rules.h"
#include "outfeed/queue/entry.h"

#include <sys/uio.h>

struct command {
    struct entry *entry;
    uint32_t size;         /* on the wire; set when it is gathered */
    uint32_t article_size; /* likewise */
    uint8_t kind;

    bool is_offer;     /* the first that the peer hears of this article */
    bool read_first;   /* the article is wanted before the offer is made */
    bool is_timed;     /* the owner measures how long its reply takes */
    bool was_answered; /* before it was all sent; the entry has been passed on */
    bool is_sample;    /* an IHAVE on a streaming connection, to learn a reason */

    bool has_overtaken; /* its reply came before that of an older one */
    bool passed_check;  /* and that was a CHECK */
};

/* Starts zeroed. */
struct pipeline {
    struct ring unsent, unanswered;
    size_t sent; /* bytes of the first unsent command */
    bool header_only;
};

enum {
    OUTPUT_PARTS = 1024, /* IOV_MAX */
    OUTPUT_TEXT = 128 * 1024,
};

/* The bytes of one write. They point into cached articles. */
struct output {
    size_t limit; /* set by the caller: the most bytes to gather */

    struct iovec parts[OUTPUT_PARTS];
    int count;
    size_t size;

    size_t skip;
    size_t text_length;
    char text[OUTPUT_TEXT];
};

static inline size_t pipeline_count(const struct pipeline *pipeline)
{
    return pipeline->unsent.count + pipeline->unanswered.count;
}

static inline struct command *commands_at(const struct ring *commands, size_t index)
{
    return ring_at(commands, index, sizeof(struct command));
}

/* Takes over the reference to the command's entry. */
static inline void pipeline_push(struct pipeline *pipeline, struct command command)
{
    *(struct command *)ring_push(&pipeline->unsent, sizeof command) = command;
}

bool command_carries_article(const struct command *command);
bool command_needs_article(const struct command *command);

static inline bool command_is_of_posting(const struct command *command)
{
    return command->kind == COMMAND_STAT || command->kind == COMMAND_LIST ||
           command->kind == COMMAND_POST || command->kind == COMMAND_POSTING;
}

/* Gathers the next bytes. For each command that needs its article, `provide` must bring that
 * into the cache or return false, which ends the gathering. Returns false if an article that is
 * partly sent has changed. */
bool pipeline_gather(struct pipeline *pipeline, struct output *output,
                     bool (*provide)(void *owner, struct command *command), void *owner);

/* Moves the unsent commands that `is_ready` picks ahead of the others. Nothing of the first may
 * have been sent. Returns whether it picked any. */
bool pipeline_promote(struct pipeline *pipeline,
                      bool (*is_ready)(void *owner, const struct command *command), void *owner);

/* Books the bytes that were written, and tells `sent` of each command that they complete. */
void pipeline_advance(struct pipeline *pipeline, size_t bytes,
                      void (*sent)(void *owner, const struct command *command), void *owner);

/* Matches a reply to the command whose id it gives, or else to the oldest. That is copied to
 * `command`; its kind is COMMAND_NONE if there is none. Unless the meaning ends the connection, the
 * command is done with and the reference to its entry is the caller's. */
enum meaning pipeline_reply(struct pipeline *pipeline, const struct reply *reply,
                            struct command *command);

/* Visits each entry that awaits a reply. */
void pipeline_visit(struct pipeline *pipeline, entry_visitor *visit, void *owner);

/* Takes out the first unsent command, of which nothing has been sent. */
struct command pipeline_withdraw(struct pipeline *pipeline);

/* Takes out the oldest command that has had no reply, for a connection that has ended. Returns
 * false, with all memory freed, when none is left. */
bool pipeline_abandon(struct pipeline *pipeline, struct command *command);

#endif
