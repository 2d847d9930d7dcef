#include "outfeed/inn/storage.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include <inn/paths.h>
#include <inn/storage.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct file_version checked;
static enum storage_state state;
static struct text last_cause;

static enum storage_state try_library(const char *path, struct text *cause)
{
    struct text messages = {0};
    inn_collect_messages(&messages);
    bool works = SMinit();
    const char *error = !works && SMerrorstr != NULL ? SMerrorstr : "";
    bool is_refused = !works && strstr(error, "failed initialization") == NULL;
    if (is_refused)
        text_format(cause,
                    "%s is refused by the library of INN %s, which outfeed was built with: %s",
                    path, inn_built_version(), messages.length > 0 ? messages.data : error);
    else if (!works)
        text_format(cause, "the library of INN %s cannot open the spool of %s: %s",
                    inn_built_version(), path, text_span(&messages).data);
    SMshutdown();
    inn_collect_messages(NULL);
    text_free(&messages);
    return works ? STORAGE_WORKS : is_refused ? STORAGE_REFUSED : STORAGE_FAILS;
}

/* The library leaks a descriptor each time that it refuses the file, so it is asked only once. */
enum storage_state storage_check(struct text *cause)
{
    char *path = path_join(inn()->pathetc, INN_PATH_STORAGECTL);
    pthread_mutex_lock(&lock);
    if (file_has_changed(path, &checked)) {
        text_free(&last_cause);
        state = try_library(path, &last_cause);
    }
    enum storage_state found = state;
    text_add(cause, last_cause.data, last_cause.length);
    pthread_mutex_unlock(&lock);
    free(path);
    return found;
}
