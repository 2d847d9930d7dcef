#include "outfeed/inn/spool.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/inn/article_file.h"
#include "outfeed/inn/history.h"
#include "outfeed/inn/inn.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <inn/storage.h>

/* The first byte of a token. */
enum {
    METHOD_TIMEHASH = 2,
    METHOD_CNFS = 3,
    METHOD_TIMECAF = 4,
    METHOD_TRADSPOOL = 5,
};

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

/* For each byte, one more than its value as a hex digit, or zero. */
static const unsigned char hex_digits[256] = {
    ['0'] = 1, 2,  3,  4,  5,  6,          7,  8,  9,  10, ['A'] = 11,
    12,        13, 14, 15, 16, ['a'] = 11, 12, 13, 14, 15, 16,
};

/* TextToToken() does this too, at the cost of reading a small article. */
static bool decode_token(struct span word, TOKEN *token)
{
    if (word.length != 2 * sizeof *token + 2 || word.data[0] != '@' ||
        word.data[word.length - 1] != '@')
        return false;
    const unsigned char *digits = (const unsigned char *)word.data + 1;
    int invalid = 0;
    for (size_t i = 0; i < sizeof *token; i++) {
        int high = hex_digits[digits[2 * i]] - 1, low = hex_digits[digits[2 * i + 1]] - 1;
        invalid |= high | low;
        ((unsigned char *)token)[i] = (unsigned char)(16 * high + low);
    }
    return invalid >= 0;
}

bool spool_is_token(struct span word)
{
    TOKEN token;
    return decode_token(word, &token);
}

static bool reopen(void)
{
    int64_t start = clock_now();
    if (start < spool.next_reopen)
        return false;
    if (spool.ready)
        SMshutdown();
    bool preopen = true;
    spool.ready = SMsetup(SM_PREOPEN, &preopen) && SMinit();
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

static bool is_mapped(TOKEN token)
{
    char *explanation = SMexplaintoken(token);
    bool mapped = explanation == NULL || strstr(explanation, "file=/") != NULL;
    free(explanation);
    return mapped;
}

static bool has_id(struct span bytes, struct span id, bool required)
{
    struct span found = article_header(bytes, "Message-ID");
    if (found.length == 0)
        return !required;
    return id.length == 0 ||
           (found.length == id.length && memcmp(found.data, id.data, id.length) == 0);
}

static enum spool_result retrieve(TOKEN token, struct span id, struct article *article)
{
    errno = 0; /* the library takes a stale ENOENT for its own */
    ARTHANDLE *handle = SMretrieve(token, RETR_ALL);
    if (handle == NULL) {
        const char *cause = SMerrorstr != NULL ? SMerrorstr : "unknown error";
        if (SMerrno == SMERR_NOENT || strstr(cause, "size overflow") != NULL)
            return SPOOL_GONE;
        log_trouble("ME", "cannot read %s now: %s; it stays queued", TokenToText(token), cause);
        return SPOOL_NOT_NOW;
    }

    struct span bytes = {handle->data, handle->len};
    if (bytes.length > ARTICLE_LIMIT || !article_is_closed(bytes) || !has_id(bytes, id, true)) {
        SMfreearticle(handle);
        return bytes.length > ARTICLE_LIMIT ? SPOOL_TOO_LARGE : SPOOL_GONE;
    }
    *article = (struct article){.bytes = bytes, .handle = handle};
    return SPOOL_FOUND;
}

static enum spool_result read_token(TOKEN token, struct span id, int64_t arrived,
                                    struct article *article)
{
    if (!inn()->present) {
        log_trouble("ME", "storage tokens need an inn.conf (set INNCONF); they stay queued");
        return SPOOL_NOT_NOW;
    }
    if (token.type < METHOD_TIMEHASH || token.type > METHOD_TRADSPOOL)
        return SPOOL_GONE;
    if (!spool.ready && !reopen())
        return SPOOL_NOT_NOW;
    enum spool_result result = retrieve(token, id, article);
    if (result == SPOOL_FOUND)
        return result;

    /* The library caches storage.conf, the cycle of each buffer and tradspool's map. Its "gone" is
     * believed only if that view is younger than the article. */
    bool uses_view = token.type == METHOD_CNFS || token.type == METHOD_TRADSPOOL;
    bool unmapped = token.type == METHOD_TRADSPOOL && !is_mapped(token);
    if (result == SPOOL_NOT_NOW
            ? SMerrno == SMERR_UNINIT
            : uses_view && spool.opened < arrived + (unmapped ? MAP_LAG : MILLISECOND)) {
        if (!reopen())
            return SPOOL_NOT_NOW;
        result = retrieve(token, id, article);
        if (result == SPOOL_GONE && unmapped && spool.opened < arrived + MAP_LAG)
            return SPOOL_NOT_NOW;
    }
    if (result == SPOOL_GONE && token.type != METHOD_CNFS && !is_mounted(inn()->patharticles))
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
    TOKEN token;
    struct text text = {0};
    enum history_answer answer = history_find(id, &text);
    bool stored = answer == HISTORY_STORED && decode_token(text_span(&text), &token);
    text_free(&text);
    if (stored)
        return read_token(token, id, arrived, article);
    if (answer == HISTORY_UNAVAILABLE)
        log_trouble("ME",
                    "cannot open INN's history; articles named only by their ids stay queued");
    return answer == HISTORY_UNAVAILABLE || clock_now() < arrived + HISTORY_LAG ? SPOOL_NOT_NOW
                                                                                : SPOOL_GONE;
}

static enum spool_result read_any(const char *token, struct span id, int64_t arrived,
                                  struct article *article)
{
    TOKEN stored;
    if (decode_token(span_of(token), &stored))
        return read_token(stored, id, arrived, article);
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
        SMfreearticle(article->handle);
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
    if (spool.ready)
        SMshutdown();
    spool.ready = false;
    history_close();
    free(spool.directory);
    spool.directory = NULL;
}
