#include "outfeed/nntp/pipeline.h"

#include "outfeed/nntp/posting.h"
#include "outfeed/spool/cache.h"

#include <stdio.h>
#include <string.h>

enum {
    KEPT_ARTICLES = 16,
    KEPT_SIZE = 16 * 1024,
};

/* The most that one command takes. */
enum {
    COMMAND_PARTS = 4,
    COMMAND_TEXT = 512,
};

static struct command pop(struct ring *commands)
{
    return *(struct command *)ring_pop(commands, sizeof(struct command));
}

bool command_carries_article(const struct command *command)
{
    return command->kind == COMMAND_TAKETHIS || command->kind == COMMAND_ARTICLE ||
           command->kind == COMMAND_POSTING;
}

bool command_needs_article(const struct command *command)
{
    return command_carries_article(command) || command->read_first ||
           command->entry->id_length == 0;
}

/* Adds what is left of the bytes after the part that was sent before, and within the limit. */
static size_t add_bytes(struct output *output, struct span whole)
{
    size_t skipped = output->skip < whole.length ? output->skip : whole.length;
    struct span bytes = span_head(span_after(whole, skipped), output->limit - output->size);
    output->skip -= skipped;
    output->size += bytes.length;

    struct iovec *last = output->count > 0 ? &output->parts[output->count - 1] : NULL;
    if (last != NULL && (const char *)last->iov_base + last->iov_len == bytes.data)
        last->iov_len += bytes.length;
    else if (bytes.length > 0)
        output->parts[output->count++] = (struct iovec){(void *)bytes.data, bytes.length};
    return whole.length;
}

static size_t add_line(struct output *output, struct span start, struct span rest)
{
    char *line = output->text + output->text_length;
    char *end = mempcpy(mempcpy(mempcpy(line, start.data, start.length), rest.data, rest.length),
                        "\r\n", 2);
    output->text_length += (size_t)(end - line);
    return add_bytes(output, (struct span){line, (size_t)(end - line)});
}

/* As RFC 3977 counts: with line ends, without doubled dots and the closing one. */
static size_t size_as_stored(struct span bytes)
{
    size_t size = bytes.length - 2;
    for (struct span line; span_line(&bytes, &line);)
        size -= span_starts(line, ".");
    return size;
}

static size_t add_headers_only(struct output *output, struct span bytes)
{
    size_t head_size = article_head_size(bytes);
    size_t size = add_bytes(output, span_head(bytes, head_size));
    if (article_header(bytes, "Bytes").length == 0) {
        char number[24];
        snprintf(number, sizeof number, "%zu", size_as_stored(bytes));
        size += add_line(output, span_of("Bytes: "), span_of(number));
    }
    bool is_control = article_header(bytes, "Control").length > 0;
    return size +
           add_bytes(output, is_control ? span_after(bytes, head_size) : span_of("\r\n.\r\n"));
}

/* The headers that stay lie side by side, so each that goes takes one part more. */
static size_t add_posting(struct output *output, struct span bytes)
{
    size_t size = 0;
    for (struct span header; article_next_header(&bytes, &header);) {
        if (!posting_drops_header(header))
            size += add_bytes(output, header);
        if (output->count == OUTPUT_PARTS)
            output->limit = output->size;
    }
    return size + add_bytes(output, bytes);
}

static size_t add_list(struct output *output, const struct entry *entry)
{
    struct text groups = {0};
    posting_add_groups(cache_article(entry)->bytes, &groups);
    size_t size = add_line(output, span_of("LIST ACTIVE "), text_span(&groups));
    text_free(&groups);
    return size;
}

static size_t add_command(const struct pipeline *pipeline, struct output *output,
                          struct command *command)
{
    static const struct span verbs[COMMAND_NONE] = {
        [COMMAND_CHECK] = {"CHECK ", 6},
        [COMMAND_TAKETHIS] = {"TAKETHIS ", 9},
        [COMMAND_IHAVE] = {"IHAVE ", 6},
        [COMMAND_STAT] = {"STAT ", 5},
    };
    size_t size = 0;
    if (verbs[command->kind].length > 0)
        size = add_line(output, verbs[command->kind], entry_id(command->entry));
    else if (command->kind == COMMAND_POST)
        size = add_bytes(output, span_of("POST\r\n"));
    else if (command->kind == COMMAND_LIST)
        size = add_list(output, command->entry);
    if (!command_carries_article(command))
        return size;
    struct span bytes = cache_article(command->entry)->bytes;
    command->article_size = (uint32_t)(command->kind == COMMAND_POSTING ? add_posting(output, bytes)
                                       : pipeline->header_only ? add_headers_only(output, bytes)
                                                               : add_bytes(output, bytes));
    return size + command->article_size;
}

bool pipeline_gather(struct pipeline *pipeline, struct output *output,
                     bool (*provide)(void *owner, struct command *command), void *owner)
{
    output->count = 0;
    output->size = output->text_length = 0;
    output->skip = pipeline->sent;
    for (size_t i = 0; i < pipeline->unsent.count && output->size < output->limit; i++) {
        struct command *command = commands_at(&pipeline->unsent, i);
        if (output->count > OUTPUT_PARTS - COMMAND_PARTS ||
            output->text_length > OUTPUT_TEXT - COMMAND_TEXT ||
            (command_needs_article(command) && !provide(owner, command)))
            break;
        size_t size = add_command(pipeline, output, command);
        if (i == 0 && pipeline->sent > 0 && size != command->size)
            return false;
        command->size = (uint32_t)size;
    }
    return true;
}

bool pipeline_promote(struct pipeline *pipeline,
                      bool (*is_ready)(void *owner, const struct command *command), void *owner)
{
    struct ring *unsent = &pipeline->unsent, others = {0};
    size_t first = 0, promoted = 0;
    while (first < unsent->count && !is_ready(owner, commands_at(unsent, first)))
        first++;
    for (size_t i = 0; i < unsent->count && first < unsent->count; i++) {
        struct command command = *commands_at(unsent, i);
        if (i >= first && is_ready(owner, &command))
            *commands_at(unsent, promoted++) = command;
        else
            *(struct command *)ring_push(&others, sizeof command) = command;
    }
    for (size_t i = promoted; others.count > 0; i++)
        *commands_at(unsent, i) = pop(&others);
    ring_free(&others);
    return promoted > 0;
}

void pipeline_advance(struct pipeline *pipeline, size_t bytes,
                      void (*sent)(void *owner, const struct command *command), void *owner)
{
    pipeline->sent += bytes;
    while (pipeline->sent > 0 && pipeline->sent >= commands_at(&pipeline->unsent, 0)->size) {
        struct command command = pop(&pipeline->unsent);
        pipeline->sent -= command.size;
        sent(owner, &command);
        if (command.was_answered) {
            entry_release(command.entry);
            continue;
        }
        /* Freed now, its memory is still in the CPU's cache for the next article. A few small ones
         * stay, in case they are rejected and their groups are wanted. */
        if (command.entry->references == 1 && command_carries_article(&command) &&
            (pipeline->unanswered.count >= KEPT_ARTICLES || command.size > KEPT_SIZE))
            cache_discard(command.entry);
        *(struct command *)ring_push(&pipeline->unanswered, sizeof command) = command;
    }
}

static bool echoes_other_id(const struct reply *reply, struct span id)
{
    struct span rest = span_after(reply->line, 3);
    if (rest.length > id.length && memcmp(rest.data + 1, id.data, id.length) == 0)
        return false;
    struct span echoed = reply_id(reply);
    return echoed.length > 0 &&
           (echoed.length != id.length || memcmp(echoed.data, id.data, id.length) != 0);
}

/* The commands that a reply may answer: those that were sent, and one that has been begun. */
static struct command *answerable(const struct pipeline *pipeline, size_t index)
{
    if (index < pipeline->unanswered.count)
        return commands_at(&pipeline->unanswered, index);
    bool is_begun = index == pipeline->unanswered.count && pipeline->sent > 0 &&
                    !commands_at(&pipeline->unsent, 0)->was_answered;
    return is_begun ? commands_at(&pipeline->unsent, 0) : NULL;
}

/* Some servers answer CHECK at once, and TAKETHIS when the article is stored. */
static size_t find_by_id(const struct pipeline *pipeline, const struct reply *reply)
{
    const struct command *command;
    for (size_t i = 1; reply_id(reply).length > 0 && (command = answerable(pipeline, i)) != NULL;
         i++) {
        if (!echoes_other_id(reply, entry_id(command->entry)) &&
            meaning_is_in_step(rules_meaning(command->kind, reply->code)))
            return i;
    }
    return 0;
}

static enum meaning meaning_for(const struct command *command, const struct reply *reply)
{
    enum meaning meaning = rules_meaning(command->kind, reply->code);
    bool is_for_another = meaning_is_in_step(meaning) && meaning != MEANS_BAD_OFFER &&
                          !command_is_of_posting(command) &&
                          echoes_other_id(reply, entry_id(command->entry));
    return is_for_another ? MEANS_OUT_OF_STEP : meaning;
}

enum meaning pipeline_reply(struct pipeline *pipeline, const struct reply *reply,
                            struct command *command)
{
    size_t index = 0;
    struct command *answered = answerable(pipeline, 0);
    if (answered == NULL) {
        *command = (struct command){.kind = COMMAND_NONE};
        return rules_meaning(COMMAND_NONE, reply->code);
    }
    enum meaning meaning = meaning_for(answered, reply);
    if (meaning == MEANS_OUT_OF_STEP && (index = find_by_id(pipeline, reply)) > 0) {
        answered = answerable(pipeline, index);
        meaning = meaning_for(answered, reply);
    }
    *command = *answered;
    command->has_overtaken = index > 0;
    for (size_t i = 0; i < index; i++)
        command->passed_check |= answerable(pipeline, i)->kind == COMMAND_CHECK;
    if (meaning_ends_connection(meaning))
        return meaning;
    if (index < pipeline->unanswered.count) {
        for (; index > 0; index--)
            *commands_at(&pipeline->unanswered, index) =
                *commands_at(&pipeline->unanswered, index - 1);
        pop(&pipeline->unanswered);
        return meaning;
    }

    /* A peer may turn an article down before its end, but the rest must follow all the same. */
    if (!command_carries_article(command) || meaning == MEANS_ACCEPTED)
        return MEANS_OUT_OF_STEP;
    answered->was_answered = true;
    entry_hold(answered->entry);
    return meaning;
}

void pipeline_visit(struct pipeline *pipeline, entry_visitor *visit, void *owner)
{
    const struct ring *commands[] = {&pipeline->unanswered, &pipeline->unsent};
    for (size_t ring = 0; ring < COUNT_OF(commands); ring++) {
        for (size_t i = 0; i < commands[ring]->count; i++) {
            if (!commands_at(commands[ring], i)->was_answered)
                visit(owner, &commands_at(commands[ring], i)->entry);
        }
    }
}

struct command pipeline_withdraw(struct pipeline *pipeline)
{
    return pop(&pipeline->unsent);
}

bool pipeline_abandon(struct pipeline *pipeline, struct command *command)
{
    while (pipeline_count(pipeline) > 0) {
        *command = pop(pipeline->unanswered.count > 0 ? &pipeline->unanswered : &pipeline->unsent);
        if (!command->was_answered)
            return true;
        entry_release(command->entry);
    }
    ring_free(&pipeline->unsent);
    ring_free(&pipeline->unanswered);
    pipeline->sent = 0;
    return false;
}
