#include "outfeed/spool/tradspool.h"

#include "outfeed/base/file.h"
#include "outfeed/base/system.h"
#include "outfeed/base/table.h"
#include "outfeed/inn/inn.h"
#include "outfeed/spool/absence.h"
#include "outfeed/spool/article.h"
#include "outfeed/spool/article_file.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A token has a group's number, and this file of innd's has lines of "DIRECTORY NUMBER". */
#define MAP_NAME "tradspool.map"
/* How long a new group may take to appear in it. */
#define MAP_LAG (15 * SECOND)

enum {
    MAP_LIMIT = 256 * 1024 * 1024,
    FIRST_READ = 16 * 1024,
};

struct map {
    struct text content;
    struct table directories; /* by number; both point into the content */
    struct file_version version;
    int top; /* patharticles, if files below it can be opened without waiting; else -1 */
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct map map = {.top = -1};

static void switch_map(struct map fresh)
{
    pthread_mutex_lock(&lock);
    struct map old = map;
    map = fresh;
    pthread_mutex_unlock(&lock);
    table_free(&old.directories);
    text_free(&old.content);
    if (old.top >= 0)
        close(old.top);
}

static void index_map(struct map *fresh)
{
    for (struct span rest = text_span(&fresh->content), line; span_line(&rest, &line);) {
        struct span directory = span_word(&line), number = span_word(&line);
        if (number.length == 0 || table_find(&fresh->directories, number) != NULL)
            continue;
        ((char *)directory.data)[directory.length] = ((char *)number.data)[number.length] = '\0';
        table_add(&fresh->directories, number.data, (char *)directory.data);
    }
}

/* Returns 0, or -errno with the old map kept. The lock is never held while the disk is asked. */
static int refresh_map(const char *path)
{
    pthread_mutex_lock(&lock);
    struct map fresh = {.version = map.version};
    pthread_mutex_unlock(&lock);
    if (!file_has_changed(path, &fresh.version))
        return 0;
    int result = file_load(AT_FDCWD, path, MAP_LIMIT, &fresh.content);
    if (result < 0) {
        text_free(&fresh.content);
        return result;
    }
    index_map(&fresh);
    fresh.top = system_open_local_directory(inn()->patharticles);
    switch_map(fresh);
    return 0;
}

/* A token has the numbers of the group and the article, each in a `long` of INN's machine. So they
 * are at 0 and 4, 0 and 8, or 4 and 12. Neither is ever zero. */
static uint32_t group_of(const struct storage_token *token)
{
    return token_number(token, token_number(token, 0, 4) != 0 ? 0 : 4, 4);
}

static uint32_t article_of(const struct storage_token *token)
{
    if (token_number(token, 0, 4) == 0)
        return token_number(token, 12, 4);
    return token_number(token, token_number(token, 4, 4) != 0 ? 4 : 8, 4);
}

/* Sets the path below patharticles. Returns whether the map has the group. The lock must be held.
 */
static bool locate(const struct storage_token *token, struct text *path)
{
    text_clear(path);
    text_add_number(path, group_of(token));
    const char *directory = table_find(&map.directories, text_span(path));
    if (directory == NULL)
        return false;
    text_clear(path);
    text_add_string(path, directory);
    text_add_string(path, "/");
    text_add_number(path, article_of(token));
    return true;
}

static enum spool_result read_file(const char *name, struct fetch *fetch)
{
    const char *top = inn()->patharticles;
    char *path = memory_format("%s/%s", top, name);
    fetch_note_file(fetch, path);
    int error = article_file_read(path, 0, &fetch->bytes);
    enum spool_result result = error < 0 ? absence_explain(fetch, top, path, error) : SPOOL_FOUND;
    free(path);

    /* inn.conf's wireformat may have changed since, so the file counts for more. */
    if (error == 0 && !article_file_has_crlf(fetch->bytes) &&
        !(inn()->wireformat && article_is_closed(fetch->bytes)))
        article_file_to_wire(&fetch->bytes);
    return result;
}

/* Returns false if the map lacks the group. */
static bool try_map(const struct storage_token *token, struct fetch *fetch,
                    enum spool_result *result)
{
    struct text name = {0};
    pthread_mutex_lock(&lock);
    bool is_mapped = locate(token, &name);
    pthread_mutex_unlock(&lock);
    if (is_mapped)
        *result = read_file(name.data, fetch);
    text_free(&name);
    return is_mapped;
}

enum spool_result tradspool_fetch(const struct storage_token *token, struct fetch *fetch)
{
    enum spool_result result;
    if (try_map(token, fetch, &result) && result == SPOOL_FOUND)
        return result;

    char *map_path = path_join(inn()->pathspool, MAP_NAME);
    int error = refresh_map(map_path);
    if (error < 0)
        result = fetch_fail_to_read(fetch, map_path, error);
    else if (!try_map(token, fetch, &result))
        result =
            fetch_fail(fetch, clock_now() < fetch->arrived + MAP_LAG ? SPOOL_NOT_NOW : SPOOL_GONE,
                       "%s has no group number %u", map_path, (unsigned)group_of(token));
    free(map_path);
    return result;
}

/* The closing dot tells that nothing is left, so a small article needs no fstat(). */
static bool read_cached(int fd, struct span *bytes)
{
    char first[FIRST_READ];
    struct stat status;
    ssize_t held = system_read_cached(fd, first, sizeof first, 0), size = held;
    if (held == FIRST_READ)
        size = fstat(fd, &status) == 0 && status.st_size <= AT_ONCE_LIMIT ? (ssize_t)status.st_size
                                                                          : -1;
    if (held <= 0 || size < held)
        return false;
    char *content = memcpy(memory_resize(NULL, (size_t)size), first, (size_t)held);
    *bytes = (struct span){content, (size_t)size};
    return size == held ||
           system_read_cached(fd, content + held, (size_t)(size - held), held) == size - held;
}

bool tradspool_fetch_at_once(const struct storage_token *token, struct span id, struct span *bytes)
{
    struct text path = {0};
    pthread_mutex_lock(&lock);
    int fd = map.top >= 0 && locate(token, &path) ? system_open_cached(map.top, path.data) : -1;
    pthread_mutex_unlock(&lock);
    *bytes = (struct span){0};
    bool is_read = fd >= 0 && read_cached(fd, bytes) && article_is_closed(*bytes) &&
                   article_file_has_crlf(*bytes) && article_has_id(*bytes, id);
    if (fd >= 0)
        close(fd);
    if (!is_read)
        free((void *)bytes->data);
    text_free(&path);
    return is_read;
}

void tradspool_forget(void)
{
    switch_map((struct map){.top = -1});
}
