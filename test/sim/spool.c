#include "spool.h"

#include "plan.h"

#include "books.h"
#include "fiber.h"
#include "loop.h"
#include "process.h"

#include "outfeed/inn/history.h"
#include "outfeed/inn/sm.h"
#include "outfeed/spool/cnfs.h"
#include "outfeed/spool/cycbuff.h"
#include "outfeed/spool/tradspool.h"

#include <malloc.h>
#include <stdlib.h>

struct spool_faults spool_faults;

bool spool_is_foreign(size_t number)
{
    return number % 11 == 3;
}

bool spool_is_large(size_t number)
{
    return number % 97 == 0;
}

void spool_format(size_t number, bool as_posted, struct text *text)
{
    if (!plan.has_provider)
        text_add_string(text, "Path: sim\r\n");
    else if (!as_posted)
        text_format(text, "Path: sim!%s.POSTED!x\r\nInjection-Info: host.sim\r\n",
                    spool_is_foreign(number) ? "far!" : "");
    static const char filler[] = "0123456789012345678901234567890123456789";
    text_format(text, "Message-ID: <%zu@sim>\r\n\r\n", number);
    for (int count = spool_is_large(number) ? 500 : 0; count > 0; count--)
        text_add(text, filler, sizeof filler - 1);
    text_add_number(text, number);
    text_add_string(text, "\r\n.\r\n");
}

static size_t number_of(const struct storage_token *token)
{
    return token_number(token, sizeof token->place - 4, 4);
}

static bool is_unreadable(size_t number)
{
    return (int)(number * 37 % 100) < spool_faults.unreadable;
}

static bool hangs(size_t number)
{
    return (int)(number * 53 % 100) < spool_faults.hanging;
}

static struct span copy_for_worker(size_t number)
{
    struct text text = {0};
    spool_format(number, false, &text);
    process_count_block(text.data);
    return text_span(&text);
}

static bool is_sound(size_t number)
{
    return !is_unreadable(number) && !hangs(number);
}

enum spool_result cnfs_fetch(const struct storage_token *token, struct fetch *fetch)
{
    size_t number = number_of(token);
    if (loop_is_running_here(fiber_process()->loop))
        fail("the loop of worker %d waits for the spool", fiber_process()->pid);
    if (spool_faults.read_time > 0)
        fiber_sleep(between(0, spool_faults.read_time));
    while (hangs(number))
        fiber_sleep(100 * MILLISECOND);

    bool is_gone = number >= books_count() || books_at(number)->is_gone ||
                   (fetch->id.length > 0 && books_number(fetch->id) != (int64_t)number);

    if (is_unreadable(number) || is_gone) {
        fiber_process()->heap -= malloc_usable_size(fetch->cause.data);
        text_add_string(&fetch->cause, "it is not to be had");
        process_count_block(fetch->cause.data);
        fetch->finding = is_unreadable(number) ? FINDING_ERROR
                         : number % 2 == 0     ? FINDING_REMOVAL
                                               : FINDING_NOTHING;
        return is_unreadable(number) ? SPOOL_NOT_NOW : SPOOL_GONE;
    }
    fetch->bytes = copy_for_worker(number);
    return SPOOL_FOUND;
}

bool cnfs_fetch_at_once(const struct storage_token *token, struct span id, struct span *bytes)
{
    size_t number = number_of(token);
    bool is_at_hand = books_number(id) == (int64_t)number && chance(plan.cached) &&
                      spool_faults.read_time == 0 && is_sound(number) && number < books_count() &&
                      !books_at(number)->is_gone;
    if (is_at_hand)
        *bytes = copy_for_worker(number);
    return is_at_hand;
}

enum spool_result tradspool_fetch(const struct storage_token *token, struct fetch *fetch)
{
    fail("%s is of method %d", fetch->token, token->method);
}

bool tradspool_fetch_at_once(const struct storage_token *token, struct span id, struct span *bytes)
{
    return cnfs_fetch_at_once(token, id, bytes);
}

void tradspool_forget(void)
{
}

void cycbuff_open_all(void)
{
}

void cycbuff_close_all(void)
{
}

void cycbuff_forget_all(void)
{
}

void sm_ask(struct sm_question *question)
{
    fiber_sleep(3 * MILLISECOND);
    question->answer = SM_NOT_FOUND;
}

enum history_answer history_find_token(struct span id, struct storage_token *token)
{
    (void)id, (void)token;
    return HISTORY_UNAVAILABLE;
}

/* expire has taken the tokens of the articles that are gone out of it. */
enum index_answer history_peek(struct span id, struct history_line *line)
{
    (void)id, (void)line;
    return INDEX_REMOVED;
}

void history_visit_newest(history_visitor *visit, void *owner)
{
    (void)visit, (void)owner;
}
