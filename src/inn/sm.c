#include "outfeed/inn/sm.h"

#include "outfeed/base/clock.h"
#include "outfeed/inn/inn.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PROGRAM "sm"
#define ARTICLE_END "\r\n.\r\n"

enum {
    REST_FACTOR = 20, /* after a failure, sm is left alone for this many times as long as it took */
    BATCH_LIMIT = CHILD_INPUT_LIMIT / (TOKEN_SIZE + 1),
    BATCH_BYTES = 16 * 1024 * 1024,
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t answered = PTHREAD_COND_INITIALIZER;
static struct sm_question *gathered[BATCH_LIMIT];
static size_t gathered_count;
static bool is_running;

/* Only the thread that runs sm uses these. */
static int64_t resting_until;
static char last_failure[512];

static void run(struct span tokens, size_t output_limit, struct child *child)
{
    program_run(
        inn()->programs,
        &(struct program_call){
            .name = PROGRAM, .options = {"-R"}, .input = tokens, .output_limit = output_limit},
        child);
}

int sm_check(struct text *cause)
{
    struct child child = {0};
    run(span_of(""), 0, &child);
    int status = child.status;
    if (status != 0)
        program_explain(inn()->programs, PROGRAM, &child, cause);
    child_free(&child);
    return status;
}

/* It names on stderr each token that it cannot retrieve. */
static bool is_refused(const struct sm_question *question, const struct child *child)
{
    struct text token = {0};
    token_format(&question->token, &token);
    bool is_named =
        child->status != 0 && strstr(text_span(&child->errors).data, token.data) != NULL;
    text_free(&token);
    return is_named;
}

/* Empty if no whole article is left. */
static struct span take_article(struct span *rest)
{
    const char *end = memmem(rest->data, rest->length, ARTICLE_END, strlen(ARTICLE_END));
    struct span article =
        span_head(*rest, end != NULL ? (size_t)(end - rest->data) + strlen(ARTICLE_END) : 0);
    *rest = span_after(*rest, article.length);
    return article;
}

/* Nothing but their ends parts the articles, and a damaged one would take in the next. So this sets
 * the answers only if the output is just the articles that are wanted, and returns whether it is.
 */
static bool take_answers(struct sm_question **questions, size_t count, const struct child *child)
{
    struct span articles[BATCH_LIMIT] = {0}, rest = text_span(&child->output);
    for (size_t i = 0; i < count; i++) {
        if (is_refused(questions[i], child))
            continue;
        articles[i] = take_article(&rest);
        if (articles[i].length == 0 || !questions[i]->is_wanted(questions[i], articles[i]))
            return false;
    }
    for (size_t i = 0; rest.length == 0 && i < count; i++) {
        size_t size = articles[i].length;
        questions[i]->answer = size > 0 ? SM_FOUND : SM_NOT_FOUND;
        if (size > 0)
            questions[i]->bytes =
                (struct span){memcpy(memory_resize(NULL, size), articles[i].data, size), size};
    }
    return rest.length == 0;
}

static void give_no_answer(struct sm_question **questions, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        questions[i]->answer = SM_NO_ANSWER;
        text_add_string(&questions[i]->cause, last_failure);
    }
}

static void note_failure(const struct child *child, int64_t began)
{
    struct text cause = {0};
    program_explain(inn()->programs, PROGRAM, child, &cause);
    snprintf(last_failure, sizeof last_failure, "%s", cause.data);
    text_free(&cause);
    int64_t now = clock_now();
    resting_until = now + earlier((now - began) * REST_FACTOR, MINUTE);
}

/* Where the output cannot be told apart, each half of the questions is asked by itself. */
static void answer(struct sm_question **questions, size_t count)
{
    int64_t began = clock_now();
    if (began < resting_until) {
        give_no_answer(questions, count);
        return;
    }
    struct text tokens = {0};
    struct child child = {0};
    for (size_t i = 0; i < count; i++) {
        token_format(&questions[i]->token, &tokens);
        text_add_string(&tokens, "\n");
    }
    run(text_span(&tokens), count > 1 ? BATCH_BYTES : questions[0]->size_limit, &child);
    text_free(&tokens);

    bool has_ended = child.status != CHILD_NO_STATUS,
         is_done = has_ended && take_answers(questions, count, &child),
         has_read = child.output.length > 0 && (has_ended || child.has_overflowed);
    if (!is_done && !has_read)
        note_failure(&child, began);
    child_free(&child);

    if (is_done)
        return;
    if (!has_read) {
        give_no_answer(questions, count);
    } else if (count == 1) {
        questions[0]->answer = SM_NOT_FOUND;
    } else {
        answer(questions, count / 2);
        answer(questions + count / 2, count - count / 2);
    }
}

/* The lock is held before and after. */
static void answer_gathered(void)
{
    struct sm_question *batch[BATCH_LIMIT];
    size_t count = gathered_count;
    memcpy(batch, gathered, sizeof batch);
    gathered_count = 0;
    is_running = true;
    pthread_mutex_unlock(&lock);
    answer(batch, count);
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < count; i++)
        batch[i]->is_answered = true;
    is_running = false;
    pthread_cond_broadcast(&answered);
}

void sm_ask(struct sm_question *question)
{
    pthread_mutex_lock(&lock);
    for (bool is_gathered = false; !question->is_answered;) {
        if (!is_gathered && gathered_count < BATCH_LIMIT) {
            gathered[gathered_count++] = question;
            is_gathered = true;
        } else if (is_running) {
            pthread_cond_wait(&answered, &lock);
        } else {
            answer_gathered();
        }
    }
    pthread_mutex_unlock(&lock);
}
