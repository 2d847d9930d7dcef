#include "outfeed/inn/history.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"
#include "outfeed/inn/sampling.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PROGRAM "grephistory"

enum {
    NEWEST_SIZE = 64 * 1024,
    OUTPUT_LIMIT = 4096,
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct sampling sampling;

char *history_path(void)
{
    return path_join(inn()->pathhistory, "history");
}

bool history_has_text(void)
{
    return inn()->present && strcmp(inn()->hismethod, "hisv6") == 0;
}

enum index_answer history_peek(struct span id, struct history_line *line)
{
    if (!history_has_text())
        return INDEX_FOREIGN;
    char *path = history_path();
    struct history_key key = history_key_of(id);
    enum index_answer answer = history_index_find(path, &key, line);
    free(path);
    return answer;
}

void history_visit_newest(history_visitor *visit, void *owner)
{
    char *path = history_has_text() ? history_path() : NULL;
    if (path != NULL)
        history_walk_back(path, NEWEST_SIZE, visit, owner);
    free(path);
}

/* With -s it prints the token of an id that is stored, and fails only if it cannot look. */
static void run_program(struct span id, struct child *child)
{
    char *path = history_path(), *input = memory_format("%.*s\n", SPAN_ARGS(id));
    program_run(inn()->programs,
                &(struct program_call){.name = PROGRAM,
                                       .options = {"-s", "-f", path},
                                       .input = span_of(input),
                                       .output_limit = OUTPUT_LIMIT},
                child);
    free(input);
    free(path);
}

static enum history_answer ask_program(struct span id, struct text *token)
{
    struct child child = {0};
    run_program(id, &child);
    struct span output = text_span(&child.output), word = span_cut(&output, '\n');
    enum history_answer answer = child.status != 0      ? HISTORY_UNAVAILABLE
                                 : token_is_valid(word) ? HISTORY_STORED
                                                        : HISTORY_NOT_STORED;
    if (answer == HISTORY_STORED)
        text_add(token, word.data, word.length);
    child_free(&child);
    return answer;
}

static bool ask_program_for_samples(struct span id, struct text *token)
{
    pthread_mutex_lock(&lock);
    bool skips = sampling_skips(&sampling, clock_now());
    pthread_mutex_unlock(&lock);
    if (skips)
        return false;

    bool is_stored = ask_program(id, token) == HISTORY_STORED;
    pthread_mutex_lock(&lock);
    sampling_note(&sampling, !is_stored, clock_now());
    pthread_mutex_unlock(&lock);
    return is_stored;
}

enum history_answer history_find(struct span id, struct text *token)
{
    struct history_line line = {0};
    if (!inn()->present)
        return HISTORY_UNAVAILABLE;
    enum index_answer own = history_peek(id, &line);
    if (own == INDEX_FOREIGN)
        return ask_program(id, token);
    if (own == INDEX_STORED)
        token_format(&line.token, token);
    if (own == INDEX_STORED || ask_program_for_samples(id, token))
        return HISTORY_STORED;
    return own == INDEX_IN_DOUBT ? HISTORY_UNAVAILABLE : HISTORY_NOT_STORED;
}

bool history_check(struct text *cause)
{
    struct child child = {0};
    run_program(span_of("<check@outfeed.invalid>"), &child);
    char *path = history_path();
    bool goes_by_file = child.status == CHILD_NO_STATUS && history_has_text(),
         works = goes_by_file ? access(path, R_OK) == 0 : child.status == 0;
    if (!works && goes_by_file)
        text_add_string(cause, strerror(errno));
    else if (!works)
        program_explain(inn()->programs, PROGRAM, &child, cause);
    child_free(&child);
    free(path);
    return works;
}

enum history_answer history_find_token(struct span id, struct storage_token *token)
{
    struct text text = {0};
    enum history_answer answer = history_find(id, &text);
    if (answer == HISTORY_STORED && !token_decode(text_span(&text), token))
        answer = HISTORY_NOT_STORED;
    text_free(&text);
    return answer;
}
