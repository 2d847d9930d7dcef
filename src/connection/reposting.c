#include "outfeed/connection/reposting.h"

#include "outfeed/nntp/posting.h"

void reposting_note(const struct exchange *exchange, const struct command *command,
                    enum posted state)
{
    if (command->kind == COMMAND_POSTING && !command->was_answered)
        posted_note(exchange->setup->directory, exchange->setup->name, entry_id(command->entry),
                    state);
}

const struct reply *reposting_filter(struct reposting *reposting, const struct exchange *exchange,
                                     const struct reply *reply)
{
    static const struct reply whole_list = {{"215", 3}, 215};
    const struct ring *unanswered = &exchange->pipeline.unanswered;
    if (unanswered->count == 0 || commands_at(unanswered, 0)->kind != COMMAND_LIST)
        return reply;
    if (!reposting->is_listing) {
        *reposting = (struct reposting){.is_listing = reply->code == 215};
        return reposting->is_listing ? NULL : reply;
    }
    reposting->lists_moderated |= posting_lists_moderated(reply->line);
    reposting->is_listing = !span_is(reply->line, ".");
    return reposting->is_listing ? NULL : &whole_list;
}

enum command_kind reposting_next(struct reposting *reposting, const struct exchange *exchange,
                                 const struct command *command, const char **words)
{
    const struct remote_setup *setup = exchange->setup;
    enum posted state = command->kind == COMMAND_STAT
                            ? posted_find(setup->directory, setup->name, entry_id(command->entry))
                            : POSTED_NOT;
    if (state == POSTED_ACCEPTED) {
        *words = "it has been posted before";
        return COMMAND_NONE;
    }
    if (command->kind == COMMAND_LIST && reposting->lists_moderated) {
        *words = "it was sent whole for a moderated group, with no reply, and is not posted twice";
        return COMMAND_NONE;
    }
    return state == POSTED_SENT ? COMMAND_LIST : rules_next_command(command->kind);
}
