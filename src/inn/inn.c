#include "outfeed/inn/inn.h"

#include "outfeed/base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <inn/confparse.h>
#include <inn/innconf.h>
#include <inn/messages.h>
#include <inn/paths.h>
#include <inn/version.h>

static struct inn installation;
static struct text load_error;
static _Thread_local struct text *collected;

static __attribute__((format(printf, 2, 0))) void relay(size_t length, const char *format,
                                                        va_list arguments, int error)
{
    char message[1024];
    (void)length;
    vsnprintf(message, sizeof message, format, arguments);
    const char *colon = error != 0 ? ": " : "", *cause = error != 0 ? strerror(error) : "";
    if (collected == NULL)
        log_trouble("ME", "INN's library says: %s%s%s", message, colon, cause);
    else if (collected->length < sizeof message)
        text_format(collected, "%s%s%s%s", collected->length > 0 ? "; " : "", message, colon,
                    cause);
}

void inn_collect_messages(struct text *messages)
{
    collected = messages;
}

/* The key is INN 2.8's, and an older library passes over it. */
static const char *find_history(const char *path)
{
    static char *found;
    const char *value = NULL;
    struct config_group *keys = config_parse_file(path);
    free(found);
    found = memory_string(
        keys != NULL && config_param_string(keys, "pathhistory", &value) ? value : innconf->pathdb);
    if (keys != NULL)
        config_free(keys);
    return found;
}

static bool read_inn_conf(const char *path)
{
    struct text messages = {0};
    inn_collect_messages(&messages);
    bool is_read = innconf_read(path);
    inn_collect_messages(NULL);
    if (messages.length > 0)
        log_trouble("ME", "INN's library says: %s", messages.data);
    if (!is_read) {
        log_trouble(path, "cannot be used as inn.conf");
        text_format(&load_error, "%s cannot be used as inn.conf by the library of INN %s: %s", path,
                    inn_built_version(), text_span(&messages).data);
    }
    text_free(&messages);
    return is_read;
}

bool inn_load(void)
{
    const char *named = getenv("INNCONF"), *path = named != NULL ? named : INN_PATH_CONFIG;
    message_handlers_warn(1, relay);
    message_handlers_die(1, relay);
    message_handlers_notice(0);
    text_free(&load_error);
    if (installation.present || (named == NULL && access(path, F_OK) < 0 && errno == ENOENT))
        return true;
    if (!read_inn_conf(path))
        return false;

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
        .pathbin = innconf->pathbin,
        .pathhistory = find_history(path),
        .sourceaddress = innconf->sourceaddress,
        .sourceaddress6 = innconf->sourceaddress6,
        .wireformat = innconf->wireformat,
        .logsitename = innconf->logsitename,
        .hismethod = innconf->hismethod,
        .pathhost = innconf->pathhost,
        .pathalias = innconf->pathalias,
        .pathcluster = innconf->pathcluster,
        .ovgrouppat = innconf->ovgrouppat,
        .ignorenewsgroups = innconf->ignorenewsgroups,
        .wanttrash = innconf->wanttrash,
        .verifygroups = innconf->verifygroups,
        .mergetogroups = innconf->mergetogroups,
        .dontrejectfiltered = innconf->dontrejectfiltered,
        .enableoverview = innconf->enableoverview,
        .useoverchan = innconf->useoverchan,
    };
    return true;
}

const char *inn_load_error(void)
{
    return load_error.data;
}

const struct inn *inn(void)
{
    return &installation;
}

#define AS_TEXT(number) #number
#define VERSION_TEXT(major, minor, patch) AS_TEXT(major) "." AS_TEXT(minor) "." AS_TEXT(patch)

const char *inn_built_version(void)
{
    return VERSION_TEXT(INN_VERSION_MAJOR, INN_VERSION_MINOR, INN_VERSION_PATCH);
}

bool inn_is_before(const char *version)
{
    return strverscmp(inn_built_version(), version) < 0;
}
