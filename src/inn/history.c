#include "outfeed/inn/history.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"

#include <pthread.h>
#include <stdlib.h>

#include <inn/history.h>
#include <inn/innconf.h>
#include <inn/paths.h>
#include <inn/storage.h>

_Static_assert(sizeof(struct storage_token) == sizeof(TOKEN), "a token is copied byte for byte");

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct history *database;

char *history_path(void)
{
    return path_join(inn()->pathhistory, INN_PATH_HISTORY);
}

static bool open_database(void)
{
    if (database == NULL && inn()->present) {
        char *path = history_path();
        database = HISopen(path, innconf->hismethod, HIS_RDONLY);
        free(path);
    }
    return database != NULL;
}

static enum history_answer look_up(struct span id, struct text *token)
{
    if (!open_database())
        return HISTORY_UNAVAILABLE;

    TOKEN stored;
    char *key = memory_substring(id.data, id.length);
    bool found = HISlookup(database, key, NULL, NULL, NULL, &stored);
    free(key);
    if (found)
        text_add_string(token, TokenToText(stored));
    return found ? HISTORY_STORED : HISTORY_NOT_STORED;
}

/* An open database may not show what innd has added since, or may have been replaced by expire. */
enum history_answer history_find(struct span id, struct text *token)
{
    pthread_mutex_lock(&lock);
    bool was_open = database != NULL;
    enum history_answer answer = look_up(id, token);
    if (answer != HISTORY_STORED && was_open) {
        history_close();
        answer = look_up(id, token);
    }
    pthread_mutex_unlock(&lock);
    return answer;
}

void history_close(void)
{
    if (database != NULL)
        HISclose(database);
    database = NULL;
}

struct walk {
    bool (*visit)(void *owner, int64_t arrived, const struct storage_token *token);
    void *owner;
};

#ifdef INN_WALK_GIVES_HASH
#define HASH_PARAMETER const HASH *hash __attribute__((unused)),
#else
#define HASH_PARAMETER
#endif

static bool visit_entry(void *argument, HASH_PARAMETER time_t arrived, time_t posted,
                        time_t expires, const TOKEN *token)
{
    const struct walk *walk = argument;
    (void)posted, (void)expires;
    return token == NULL || token->type == TOKEN_EMPTY ||
           walk->visit(walk->owner, arrived * SECOND, (const void *)token);
}

/* With no reason given, the library does not pause innd at the end of the file. */
bool history_walk(bool (*visit)(void *owner, int64_t arrived, const struct storage_token *token),
                  void *owner)
{
    return open_database() && HISwalk(database, NULL, &(struct walk){visit, owner}, visit_entry);
}
