#include "outfeed/spool/views.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/inn/inn.h"
#include "outfeed/spool/cycbuff.h"
#include "outfeed/spool/second_opinion.h"
#include "outfeed/spool/tradspool.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static atomic_uint generation;
static struct file_version pid_file, conf;
static bool has_looked;

unsigned views_generation(void)
{
    return generation;
}

void views_forget(struct text *error)
{
    inn_reload(error);
    cycbuff_forget_all();
    tradspool_forget();
    second_opinion_forget();
    generation++;
}

/* While innd is down, inn.conf is watched too: the next innd may have another pathrun. */
static bool has_innd_changed(void)
{
    char *path = path_join(inn()->pathrun, INND_PID_FILE);
    bool is_new = file_has_changed(path, &pid_file),
         is_edited = (!has_looked || access(path, F_OK) < 0) &&
                     file_has_changed(inn()->programs.conf, &conf),
         has_changed = has_looked && (is_new || is_edited);
    has_looked = true;
    free(path);
    return has_changed;
}

unsigned views_check(void)
{
    struct text error = {0};
    pthread_mutex_lock(&lock);
    if (inn()->present && has_innd_changed())
        views_forget(&error);
    pthread_mutex_unlock(&lock);
    if (error.length > 0)
        log_trouble("ME", "%s; its old values stay", error.data);
    text_free(&error);
    return generation;
}
