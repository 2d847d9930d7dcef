#include "outfeed/inn/history.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"

#include <stdlib.h>

#include <inn/history.h>
#include <inn/innconf.h>
#include <inn/paths.h>
#include <inn/storage.h>

static struct history *database;

static enum history_answer look_up(struct span id, struct text *token)
{
    if (database == NULL && inn()->present) {
        char *path = path_join(inn()->pathdb, INN_PATH_HISTORY);
        database = HISopen(path, innconf->hismethod, HIS_RDONLY);
        free(path);
    }
    if (database == NULL)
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
    bool was_open = database != NULL;
    enum history_answer answer = look_up(id, token);
    if (answer == HISTORY_STORED || !was_open)
        return answer;
    history_close();
    return look_up(id, token);
}

void history_close(void)
{
    if (database != NULL)
        HISclose(database);
    database = NULL;
}
