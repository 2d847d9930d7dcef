#include "outfeed/inn/inn.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/inn/storage.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <inn/innconf.h>
#include <inn/messages.h>
#include <inn/paths.h>

static struct inn installation;

static __attribute__((format(printf, 2, 0))) void relay(size_t length, const char *format,
                                                        va_list arguments, int error)
{
    char message[1024];
    (void)length;
    vsnprintf(message, sizeof message, format, arguments);
    log_trouble("ME", "INN's library says: %s%s%s", message, error != 0 ? ": " : "",
                error != 0 ? strerror(error) : "");
}

bool inn_load(void)
{
    const char *path = getenv("INNCONF");
    message_handlers_warn(1, relay);
    message_handlers_die(1, relay);
    message_handlers_notice(0);
    if (path == NULL && access(INN_PATH_CONFIG, F_OK) < 0 && errno == ENOENT)
        return true;
    if (!innconf_read(path)) {
        log_trouble(path != NULL ? path : INN_PATH_CONFIG, "cannot be used as inn.conf");
        return false;
    }

    /* Mapping and unmapping each article costs several times as much as reading it. */
    innconf->articlemmap = false;

    /* Where a cyclic buffer has been overwritten, the library takes four bytes of some other
     * article for a length. This makes it refuse such a length, in place of reading gigabytes. */
    innconf->maxartsize = ARTICLE_LIMIT;
    innconf->cnfscheckfudgesize = 1;

    installation = (struct inn){
        .present = true,
        .pathetc = innconf->pathetc,
        .pathrun = innconf->pathrun,
        .pathlog = innconf->pathlog,
        .pathhttp = innconf->pathhttp,
        .pathspool = innconf->pathspool,
        .pathdb = innconf->pathdb,
        .patharticles = innconf->patharticles,
        .pathoutgoing = innconf->pathoutgoing,
        .sourceaddress = innconf->sourceaddress,
        .sourceaddress6 = innconf->sourceaddress6,
    };
    return true;
}

const struct inn *inn(void)
{
    return &installation;
}
