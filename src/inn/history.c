#include "outfeed/inn/history.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"

#include <pthread.h>
#include <stdlib.h>

#include <inn/history.h>
#include <inn/innconf.h>
#include <inn/paths.h>
#include <inn/storage.h>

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
