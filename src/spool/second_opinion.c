#include "outfeed/spool/second_opinion.h"

#include "outfeed/base/log.h"
#include "outfeed/inn/history.h"
#include "outfeed/inn/sampling.h"
#include "outfeed/spool/article.h"
#include "outfeed/spool/place.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WARNING_TIME (10 * MINUTE)

/* That sm agrees about articles which were cancelled says nothing about those which have vanished.
 */
struct standing {
    struct sampling removed, vanished;
    bool has_disagreed;
};

struct warning {
    int64_t until;
    char words[1024];
};

struct question {
    struct sm_question sm;
    struct span id;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct standing *standings[PLACE_LIMIT];
static struct warning slow_way, silence;

/* Near its write point, a cyclic buffer gives sm another article. With no id to go by, history must
 * confirm the token. */
static bool is_wanted(const struct sm_question *sm, struct span bytes)
{
    struct span id = CONTAINER_OF(sm, const struct question, sm)->id;
    if (!article_may_have_id(bytes, id))
        return false;
    if (id.length > 0 || sm->token.method != METHOD_CNFS)
        return true;
    struct storage_token own;
    return history_find_token(article_header(bytes, "Message-ID"), &own) == HISTORY_STORED &&
           memcmp(&own, &sm->token, sizeof own) == 0;
}

/* The lock must be held, here and in the next. */
static struct standing *standing_of(const struct storage_token *token)
{
    struct standing **standing = &standings[place_number(token)];
    if (*standing == NULL)
        *standing = memory_zeroed(sizeof **standing);
    return *standing;
}

static struct sampling *sampling_of(const struct storage_token *token, const struct fetch *fetch)
{
    struct standing *standing = standing_of(token);
    return fetch->finding == FINDING_REMOVAL ? &standing->removed : &standing->vanished;
}

static bool may_skip(const struct storage_token *token, const struct fetch *fetch)
{
    pthread_mutex_lock(&lock);
    bool skips = fetch->finding != FINDING_FOREIGN && !standing_of(token)->has_disagreed &&
                 sampling_skips(sampling_of(token, fetch), clock_now());
    pthread_mutex_unlock(&lock);
    return skips;
}

static void note_answer(const struct sm_question *sm, const struct fetch *fetch)
{
    struct text words = {0};
    if (sm->answer == SM_FOUND) {
        text_add_string(&words, "articles in ");
        place_describe(&sm->token, &words);
        text_format(&words,
                    " are read the slow way, through INN's sm, because outfeed's own reader "
                    "fails: %s",
                    fetch->cause.data);
    } else if (sm->answer == SM_NO_ANSWER) {
        text_format(&words, "INN cannot confirm that articles are missing: %s", sm->cause.data);
    }

    int64_t now = clock_now();
    struct warning *warning = sm->answer == SM_FOUND ? &slow_way : &silence;
    pthread_mutex_lock(&lock);
    silence.until = 0;
    standing_of(&sm->token)->has_disagreed |= sm->answer == SM_FOUND;
    if (sm->answer != SM_NO_ANSWER)
        sampling_note(sampling_of(&sm->token, fetch), sm->answer == SM_NOT_FOUND, now);
    if (words.length > 0) {
        warning->until = now + WARNING_TIME;
        snprintf(warning->words, sizeof warning->words, "%s", words.data);
    }
    pthread_mutex_unlock(&lock);
    if (words.length > 0)
        log_trouble(sm->answer == SM_FOUND ? "the spool" : "sm", "%s", words.data);
    text_free(&words);
}

enum sm_answer second_opinion_ask(const struct storage_token *token, struct fetch *fetch,
                                  own_reader *has_article)
{
    if (may_skip(token, fetch))
        return SM_NOT_FOUND;
    struct question question = {
        .sm = {.token = *token, .size_limit = ARTICLE_LIMIT, .is_wanted = is_wanted},
        .id = fetch->id};
    sm_ask(&question.sm);

    /* An article whose disk has just come back says nothing against our reader. */
    if (question.sm.answer != SM_FOUND || !has_article(token, fetch))
        note_answer(&question.sm, fetch);
    fetch->bytes = question.sm.bytes;
    if (question.sm.answer == SM_NO_ANSWER)
        text_add_string(&fetch->cause, " (INN's sm gave no answer)");
    text_free(&question.sm.cause);
    return question.sm.answer;
}

void second_opinion_describe(struct text *out)
{
    int64_t now = clock_now();
    pthread_mutex_lock(&lock);
    if (now < slow_way.until || now < silence.until)
        text_add_string(out, now < slow_way.until ? slow_way.words : silence.words);
    pthread_mutex_unlock(&lock);
}

void second_opinion_forget(void)
{
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < PLACE_LIMIT; i++) {
        free(standings[i]);
        standings[i] = NULL;
    }
    slow_way.until = silence.until = 0;
    pthread_mutex_unlock(&lock);
}
