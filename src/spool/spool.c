#include "outfeed/spool/spool.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/system.h"
#include "outfeed/inn/history.h"
#include "outfeed/inn/inn.h"
#include "outfeed/inn/storage.h"
#include "outfeed/spool/article_file.h"
#include "outfeed/spool/by_time.h"
#include "outfeed/spool/cnfs.h"
#include "outfeed/spool/cycbuff.h"
#include "outfeed/spool/tradspool.h"

#include <dirent.h>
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

/* An unmounted file system shows as a directory that is empty, or not there. */
static bool is_mounted(const char *path)
{
    DIR *listing = opendir(path);
    int names = 0;
    while (listing != NULL && names < 3 && readdir(listing) != NULL)
        names++;
    if (listing != NULL)
        closedir(listing);
    return names == 3;
}

/* A library that refuses storage.conf may be older than the spool's formats. Once it has accepted
 * the file, no edit matters: innd too goes by what it read as it started. */
static bool is_understood(struct text *cause)
{
    static atomic_bool was_understood;
    if (!was_understood && storage_check(cause) != STORAGE_REFUSED)
        was_understood = true;
    return was_understood;
}

/* In native format, a bare LF among the headers ends them early. So it is enough that no other id
 * is among them, and this one is somewhere. */
static bool may_have_id(struct span bytes, struct span id)
{
    return article_has_id(bytes, id) ||
           (id.length > 0 && !article_has_id(bytes, span_of("")) &&
            memmem(bytes.data, bytes.length, id.data, id.length) != NULL);
}

static enum spool_result fetch_stored(const struct storage_token *token, struct fetch *fetch)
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
        return fetch_fail(fetch, SPOOL_GONE, "%s names no storage method that keeps articles",
                          fetch->token);
    }
    if (result == SPOOL_FOUND && !article_is_closed(fetch->bytes))
        return fetch_fail(fetch, SPOOL_GONE, "%s is cut short", fetch->file);
    if (result == SPOOL_FOUND && !may_have_id(fetch->bytes, fetch->id))
        return fetch_fail(fetch, SPOOL_GONE, "%s is damaged, or holds another article",
                          fetch->file);
    return result;
}

static enum spool_result read_token(const struct storage_token *token, struct fetch *fetch)
{
    if (!inn()->present) {
        log_trouble("ME", "storage tokens need an inn.conf (set INNCONF); they stay queued");
        return fetch_fail(fetch, SPOOL_NOT_NOW, "storage tokens need an inn.conf (set INNCONF)");
    }
    if (!is_understood(&fetch->cause)) {
        log_trouble("ME", "cannot open the spool; its articles stay queued");
        return SPOOL_NOT_NOW;
    }

    enum spool_result result = fetch_stored(token, fetch);
    bool has_file = token->method == METHOD_TRADSPOOL || token->method == METHOD_TIMEHASH ||
                    token->method == METHOD_TIMECAF;
    if (result == SPOOL_GONE && has_file && !is_mounted(inn()->patharticles)) {
        log_trouble(inn()->patharticles,
                    "the spool is empty or unreadable; its articles stay queued");
        return fetch_fail(fetch, SPOOL_NOT_NOW, "the spool %s is empty or unreadable",
                          inn()->patharticles);
    }
    return result == SPOOL_NOT_NOW ? log_hold(fetch) : result;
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
    } else if (error == -ENOENT && name[0] != '/' && access(start, F_OK) < 0) {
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
    struct text text = {0};
    enum history_answer answer = history_find(fetch->id, &text);
    bool is_stored = answer == HISTORY_STORED && token_decode(text_span(&text), &token);
    text_free(&text);
    if (is_stored)
        return read_token(&token, fetch);
    if (answer != HISTORY_UNAVAILABLE)
        return fetch_fail(fetch,
                          clock_now() < fetch->arrived + HISTORY_LAG ? SPOOL_NOT_NOW : SPOOL_GONE,
                          "INN's history has no stored article of that id");
    log_trouble("ME", "cannot open INN's history; articles named only by their ids stay queued");
    return fetch_fail(fetch, SPOOL_NOT_NOW, "cannot open INN's history");
}

enum spool_result spool_read(struct fetch *fetch)
{
    struct storage_token token;
    if (token_decode(span_of(fetch->token), &token))
        return read_token(&token, fetch);
    return strcmp(fetch->token, TOKEN_BY_ID) == 0 ? read_by_id(fetch) : read_path(fetch);
}

void spool_check(struct text *trouble)
{
    if (!inn()->present)
        return;
    if (is_understood(trouble))
        cycbuff_open_all();
    text_clear(trouble);
    if (storage_check(trouble) != STORAGE_REFUSED)
        text_clear(trouble);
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
    return is_read ? article_new(bytes) : NULL;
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
    tradspool_close();
    history_close();
    spool_configure(NULL);
}
