#include "outfeed/spool/spool.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/inn/history.h"
#include "outfeed/inn/inn.h"
#include "outfeed/inn/storage.h"
#include "outfeed/spool/article_file.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* How long a new group may take to appear in tradspool's map. */
#define MAP_LAG (15 * SECOND)

/* And an article in history. */
#define HISTORY_LAG MINUTE

static struct {
    char *directory;
    char *next_directory; /* set while the spool was lent */
    struct spool_trail *trail;

    bool ready;
    int64_t opened;      /* when the library last read the state of the spool */
    int64_t next_reopen; /* reopening may take no more than a few percent of the time */

    bool lent;
    TAILQ_HEAD(, article) to_release; /* while the library is lent */
} spool = {.to_release = TAILQ_HEAD_INITIALIZER(spool.to_release)};

void spool_configure(const char *directory, struct spool_trail *trail)
{
    free(spool.next_directory);
    spool.next_directory = memory_string(directory != NULL ? directory : ".");
    if (!spool.lent) {
        spool.trail = trail;
        spool_take_back();
    }
}

static bool reopen(void)
{
    int64_t start = clock_now();
    if (start < spool.next_reopen)
        return false;
    spool.ready = storage_open();
    spool.opened = start;
    spool.next_reopen = spool.ready ? start + 30 * (clock_now() - start) : start + SECOND / 2;
    if (!spool.ready)
        log_trouble("ME", "cannot open the spool; its articles stay queued");
    return spool.ready;
}

/* An unmounted file system shows as a directory that is empty, or not there. */
static bool is_mounted(const char *path)
{
    DIR *directory = opendir(path);
    int names = 0;
    while (directory != NULL && names < 3 && readdir(directory) != NULL)
        names++;
    if (directory != NULL)
        closedir(directory);
    if (names < 3)
        log_trouble(path, "the spool is empty or unreadable; its articles stay queued");
    return names == 3;
}

static bool has_id(struct span bytes, struct span id, bool required)
{
    struct span found = article_header(bytes, "Message-ID");
    if (found.length == 0)
        return !required;
    return id.length == 0 ||
           (found.length == id.length && memcmp(found.data, id.data, id.length) == 0);
}

/* Adds to `*shut` whether the library has not set up the token's method. */
static enum spool_result retrieve(const char *name, const struct storage_token *token,
                                  struct span id, struct article *article, bool *shut)
{
    struct stored stored;
    enum storage_answer answer = storage_read(token, &stored);
    *shut = answer == STORAGE_SHUT;
    if (answer == STORAGE_ABSENT)
        return SPOOL_GONE;
    if (answer != STORAGE_FOUND) {
        log_trouble("ME", "cannot read %s now: %s; it stays queued", name, stored.cause);
        return SPOOL_NOT_NOW;
    }

    struct span bytes = stored.bytes;
    if (bytes.length > ARTICLE_LIMIT || !article_is_closed(bytes) || !has_id(bytes, id, true)) {
        storage_release(stored.handle);
        return bytes.length > ARTICLE_LIMIT ? SPOOL_TOO_LARGE : SPOOL_GONE;
    }
    *article = (struct article){.bytes = bytes, .handle = stored.handle};
    return SPOOL_FOUND;
}

static enum spool_result read_token(const char *name, struct storage_token token, struct span id,
                                    int64_t arrived, struct article *article)
{
    bool shut;
    if (!inn()->present) {
        log_trouble("ME", "storage tokens need an inn.conf (set INNCONF); they stay queued");
        return SPOOL_NOT_NOW;
    }
    if (token.method < METHOD_TIMEHASH || token.method > METHOD_TRADSPOOL)
        return SPOOL_GONE;
    if (!spool.ready && !reopen())
        return SPOOL_NOT_NOW;
    enum spool_result result = retrieve(name, &token, id, article, &shut);
    if (result == SPOOL_FOUND)
        return result;

    /* The library caches storage.conf, the cycle of each buffer and tradspool's map. Its "gone" is
     * believed only if that view is younger than the article. */
    bool uses_view = token.method == METHOD_CNFS || token.method == METHOD_TRADSPOOL;
    bool unmapped = token.method == METHOD_TRADSPOOL && !storage_is_mapped(&token);
    if (result == SPOOL_NOT_NOW
            ? shut
            : uses_view && spool.opened < arrived + (unmapped ? MAP_LAG : MILLISECOND)) {
        if (!reopen())
            return SPOOL_NOT_NOW;
        result = retrieve(name, &token, id, article, &shut);
        if (result == SPOOL_GONE && unmapped && spool.opened < arrived + MAP_LAG)
            return SPOOL_NOT_NOW;
    }
    if (result == SPOOL_GONE && token.method != METHOD_CNFS && !is_mounted(inn()->patharticles))
        return SPOOL_NOT_NOW;
    return result;
}

static enum spool_result read_path(const char *name, struct span id, struct article *article)
{
    char *path = path_join(spool.directory, name);
    int error = article_file_read(path, ARTICLE_LIMIT, &article->bytes);
    enum spool_result result = SPOOL_NOT_NOW;
    if (error == 0) {
        result = has_id(article->bytes, id, false) ? SPOOL_FOUND : SPOOL_GONE;
        if (result == SPOOL_GONE) {
            log_trouble("ME", "%s is not article %.*s; it counts as missing", path, SPAN_ARGS(id));
            free((void *)article->bytes.data);
        }
    } else if (error == -EFBIG) {
        result = SPOOL_TOO_LARGE;
    } else if (error == -ENOENT &&
               (name[0] == '/' || spool.directory == NULL || access(spool.directory, F_OK) == 0)) {
        result = SPOOL_GONE;
    } else {
        log_trouble("ME", "cannot read %s now: %s; it stays queued", path, strerror(-error));
    }
    free(path);
    return result;
}

bool spool_has_file(struct span path)
{
    char *name = memory_substring(path.data, path.length), *full = path_join(spool.directory, name);
    bool exists = access(full, F_OK) == 0;
    free(full);
    free(name);
    return exists;
}

static enum spool_result read_by_id(struct span id, int64_t arrived, struct article *article)
{
    struct storage_token token;
    struct text text = {0};
    enum history_answer answer = history_find(id, &text);
    bool stored = answer == HISTORY_STORED && token_decode(text_span(&text), &token);
    enum spool_result result =
        stored ? read_token(text.data, token, id, arrived, article) : SPOOL_GONE;
    text_free(&text);
    if (stored)
        return result;
    if (answer == HISTORY_UNAVAILABLE)
        log_trouble("ME",
                    "cannot open INN's history; articles named only by their ids stay queued");
    return answer == HISTORY_UNAVAILABLE || clock_now() < arrived + HISTORY_LAG ? SPOOL_NOT_NOW
                                                                                : SPOOL_GONE;
}

static enum spool_result read_any(const char *token, struct span id, int64_t arrived,
                                  struct article *article)
{
    struct storage_token stored;
    if (token_decode(span_of(token), &stored))
        return read_token(token, stored, id, arrived, article);
    return strcmp(token, TOKEN_BY_ID) == 0 ? read_by_id(id, arrived, article)
                                           : read_path(token, id, article);
}

static bool is_poisoned(struct span name)
{
    const struct spool_trail *trail = spool.trail;
    for (size_t i = 0; i < trail->poisoned_count && i < COUNT_OF(trail->poisoned); i++) {
        if (span_is(name, trail->poisoned[i]))
            return true;
    }
    return false;
}

enum spool_result spool_read(const char *token, struct span id, int64_t arrived,
                             struct article **article)
{
    struct span name =
        span_head(strcmp(token, TOKEN_BY_ID) == 0 ? id : span_of(token), TOKEN_LIMIT);
    if (spool.trail != NULL) {
        if (is_poisoned(name))
            return SPOOL_POISONED;
        memcpy(spool.trail->reading, name.data, name.length);
        spool.trail->reading[name.length] = '\0';
    }

    struct article found = {0};
    enum spool_result result = read_any(token, id, arrived, &found);
    if (result == SPOOL_FOUND)
        *article = memcpy(memory_resize(NULL, sizeof found), &found, sizeof found);
    if (spool.trail != NULL)
        spool.trail->reading[0] = '\0';
    return result;
}

void spool_release(struct article *article)
{
    if (article->handle != NULL && spool.lent) {
        TAILQ_INSERT_TAIL(&spool.to_release, article, link);
        return;
    }
    if (article->handle != NULL)
        storage_release(article->handle);
    else
        free((void *)article->bytes.data);
    free(article);
}

void spool_lend(void)
{
    spool.lent = true;
}

void spool_take_back(void)
{
    spool.lent = false;
    if (spool.next_directory != NULL) {
        free(spool.directory);
        spool.directory = spool.next_directory;
        spool.next_directory = NULL;
    }
    for (struct article *article = TAILQ_FIRST(&spool.to_release), *next; article; article = next) {
        next = TAILQ_NEXT(article, link);
        spool_release(article);
    }
    TAILQ_INIT(&spool.to_release);
}

void spool_close(void)
{
    storage_close();
    spool.ready = false;
    history_close();
    free(spool.directory);
    spool.directory = NULL;
}
