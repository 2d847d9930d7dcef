#include "outfeed/spool/spool.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/system.h"
#include "outfeed/inn/history.h"
#include "outfeed/inn/inn.h"
#include "outfeed/spool/absence.h"
#include "outfeed/spool/article_file.h"
#include "outfeed/spool/cnfs.h"
#include "outfeed/spool/cycbuff.h"
#include "outfeed/spool/missing_runs.h"
#include "outfeed/spool/second_opinion.h"
#include "outfeed/spool/timecaf.h"
#include "outfeed/spool/timehash.h"
#include "outfeed/spool/tradspool.h"
#include "outfeed/spool/views.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* How long an article may take to appear in history. */
#define HISTORY_LAG MINUTE

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static char *directory;

void spool_configure(const char *fresh)
{
    pthread_mutex_lock(&lock);
    free(directory);
    directory = fresh != NULL ? memory_string(fresh) : NULL;
    pthread_mutex_unlock(&lock);
}

static char *locate(const char *name)
{
    pthread_mutex_lock(&lock);
    char *path = path_join(directory, name);
    pthread_mutex_unlock(&lock);
    return path;
}

static enum spool_result log_hold(const struct fetch *fetch)
{
    log_trouble("ME", "%s; it stays queued", fetch->cause.data);
    return SPOOL_NOT_NOW;
}

/* ---- By token ---- */

static enum spool_result read_own_way(const struct storage_token *token, struct fetch *fetch)
{
    enum spool_result result;
    switch (token->method) {
    case METHOD_CNFS:
        return cnfs_fetch(token, fetch);
    case METHOD_TRADSPOOL:
        result = tradspool_fetch(token, fetch);
        break;
    case METHOD_TIMEHASH:
        result = timehash_fetch(token, fetch);
        break;
    case METHOD_TIMECAF:
        result = timecaf_fetch(token, fetch);
        break;
    default:
        fetch_fail(fetch, SPOOL_NOT_NOW, "%s is of a storage method that outfeed does not know",
                   fetch->token);
        return fetch_with(FINDING_FOREIGN, fetch, SPOOL_NOT_NOW);
    }
    if (result == SPOOL_FOUND && !article_is_closed(fetch->bytes))
        return fetch_fail(fetch, SPOOL_GONE, "%s is cut short", fetch->file);
    if (result == SPOOL_FOUND && !article_may_have_id(fetch->bytes, fetch->id))
        return fetch_fail(fetch, SPOOL_GONE, "%s is damaged, or holds another article",
                          fetch->file);
    return result;
}

static bool has_article_now(const struct storage_token *token, const struct fetch *failed)
{
    struct fetch fetch = {.token = failed->token, .id = failed->id};
    bool is_read = read_own_way(token, &fetch) == SPOOL_FOUND;
    fetch_free(&fetch);
    return is_read;
}

/* Gives SPOOL_GONE also for a foreign format, where sm does not have the article either. */
static enum spool_result read_either_way(const struct storage_token *token, struct fetch *fetch)
{
    unsigned generation = views_generation();
    enum spool_result result = read_own_way(token, fetch);
    if (result != SPOOL_FOUND && views_check() != generation)
        result = read_own_way(token, fetch);
    if (result == SPOOL_FOUND || result == SPOOL_TOO_LARGE || fetch->finding == FINDING_ERROR)
        return result;

    enum sm_answer answer = second_opinion_ask(token, fetch, has_article_now);
    if (answer == SM_FOUND)
        return SPOOL_FOUND;
    return answer == SM_NOT_FOUND && fetch->finding == FINDING_FOREIGN ? SPOOL_GONE : result;
}

static bool can_read(const struct storage_token *token, const struct history_key *key)
{
    struct text word = {0};
    token_format(token, &word);
    struct fetch fetch = {.token = word.data, .id = span_of("")};
    bool is_read =
        read_either_way(token, &fetch) == SPOOL_FOUND &&
        (key == NULL || history_key_is_of(key, article_header(fetch.bytes, "Message-ID")));
    fetch_free(&fetch);
    text_free(&word);
    return is_read;
}

static enum spool_result read_token(const struct storage_token *token, struct fetch *fetch)
{
    if (!inn()->present) {
        log_trouble("ME", "storage tokens need an inn.conf (set INNCONF); they stay queued");
        return fetch_fail(fetch, SPOOL_NOT_NOW, "storage tokens need an inn.conf (set INNCONF)");
    }
    if (token->method == METHOD_TRASH || token->method == METHOD_NONE)
        return fetch_fail(fetch, SPOOL_GONE, "%s names no storage method that keeps articles",
                          fetch->token);

    enum spool_result result = read_either_way(token, fetch);
    if (result == SPOOL_FOUND)
        missing_runs_note_read(token, fetch->arrived);
    if (result == SPOOL_NOT_NOW)
        return log_hold(fetch);
    if (result != SPOOL_GONE || fetch->finding == FINDING_REMOVAL)
        return result;

    /* A command reads an article once, and cannot wait for a later one. */
    if (fetch->arrived == 0)
        return fetch->finding == FINDING_FOREIGN ? SPOOL_NOT_NOW : SPOOL_GONE;
    bool has_witness = false;
    result = missing_runs_judge(token, fetch, can_read, &has_witness);
    return has_witness ? read_either_way(token, fetch) : result;
}

/* ---- By path, and by id ---- */

static enum spool_result read_path(struct fetch *fetch)
{
    char *name = token_path(fetch->token), *path = locate(name), *start = locate(".");
    fetch_note_file(fetch, path);
    int error = article_file_read(path, O_NONBLOCK, &fetch->bytes);
    enum spool_result result = error < 0 ? fetch_fail_on(fetch, path, error) : SPOOL_FOUND;
    if (error == 0)
        article_file_to_wire(&fetch->bytes);
    if (error == 0 && !article_has_id(fetch->bytes, fetch->id) &&
        article_has_id(fetch->bytes, span_of(""))) {
        result =
            fetch_fail(fetch, SPOOL_GONE, "%s is not article %.*s", path, SPAN_ARGS(fetch->id));
        log_trouble("ME", "%s; it counts as missing", fetch->cause.data);
    } else if (error == -ENOENT &&
               ((name[0] != '/' && access(start, F_OK) < 0) || absence_is_over(path))) {
        result = fetch_fail(fetch, SPOOL_NOT_NOW, "cannot read %s now: %s", path, strerror(ENOENT));
    }
    free(start);
    free(name);
    free(path);
    return result == SPOOL_NOT_NOW ? log_hold(fetch) : result;
}

static enum spool_result read_by_id(struct fetch *fetch)
{
    struct storage_token token;
    enum history_answer answer = history_find_token(fetch->id, &token);
    if (answer == HISTORY_STORED)
        return read_token(&token, fetch);
    if (answer != HISTORY_UNAVAILABLE)
        return fetch_fail(fetch,
                          clock_now() < fetch->arrived + HISTORY_LAG ? SPOOL_NOT_NOW : SPOOL_GONE,
                          "INN's history has no stored article of that id");
    log_trouble("ME", HISTORY_UNAVAILABLE_WORDS "; articles named only by their ids stay queued");
    return fetch_fail(fetch, SPOOL_NOT_NOW, HISTORY_UNAVAILABLE_WORDS);
}

enum spool_result spool_read(struct fetch *fetch)
{
    struct storage_token token;
    if (token_decode(span_of(fetch->token), &token))
        return read_token(&token, fetch);
    return strcmp(fetch->token, TOKEN_BY_ID) == 0 ? read_by_id(fetch) : read_path(fetch);
}

void spool_prepare(void)
{
    views_check();
    if (inn()->present)
        cycbuff_open_all();
}

void spool_describe(struct text *trouble, struct text *warning)
{
    missing_runs_describe(trouble);
    second_opinion_describe(warning);
}

/* A file of the backlog is seldom in memory, and the helpers read those side by side. */
struct article *spool_read_at_once(const struct entry *entry)
{
    struct storage_token token;
    struct span bytes, id = entry_id(entry);
    if (!token_decode((struct span){entry_token(entry), entry->token_length}, &token))
        return NULL;
    bool is_read = token.method == METHOD_CNFS
                       ? cnfs_fetch_at_once(&token, id, &bytes)
                       : token.method == METHOD_TRADSPOOL && entry->home == HOME_JOURNAL &&
                             tradspool_fetch_at_once(&token, id, &bytes);
    if (!is_read)
        return NULL;
    missing_runs_note_read(&token, entry->arrived);
    return article_new(bytes);
}

bool spool_has_file(struct span path)
{
    char *name = memory_substring(path.data, path.length), *full = locate(name);
    bool exists = system_knows_file(full);
    free(full);
    free(name);
    return exists;
}

void spool_close(void)
{
    cycbuff_close_all();
    tradspool_forget();
    second_opinion_forget();
    missing_runs_close();
    spool_configure(NULL);
}
