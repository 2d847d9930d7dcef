#include "outfeed/inn/inn.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/inn/conf_values.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    CONF_LIMIT = 1024 * 1024
};

struct reading {
    struct inn inn;
    struct conf_values values;
    const struct reading *earlier;
};

static const struct reading absent;
static _Atomic(const struct reading *) latest = &absent;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* for replacing it */
static struct text load_error;

/* NULL if there is none. */
static const char *find_conf(void)
{
    static const char *const usual[] = {OUTFEED_INN_CONF, "/etc/news/inn.conf",
                                        "/usr/local/news/etc/inn.conf", "/opt/news/etc/inn.conf"};
    const char *named = getenv("INNCONF");
    for (size_t i = 0; named == NULL && i < COUNT_OF(usual); i++) {
        if (access(usual[i], F_OK) == 0 || errno != ENOENT)
            return usual[i];
    }
    return named;
}

/* ---- From the values to the fields ---- */

/* A key that is not set gets the value `base`, or the path of `name` in that directory. */
static const char *value_of(struct conf_values *values, const char *key, const char *base,
                            const char *name)
{
    if (conf_values_find(values, key) == NULL) {
        char *path = name != NULL ? path_join(base, name) : memory_string(base);
        conf_values_set(values, key, path);
        free(path);
    }
    return conf_values_find(values, key);
}

/* As in INN, any other word leaves the usual value. */
static bool flag_of(const struct conf_values *values, const char *key, bool usual)
{
    static const char *const words[][3] = {{"false", "no", "off"}, {"true", "yes", "on"}};
    const char *value = conf_values_find(values, key);
    for (size_t i = 0; value != NULL && i < COUNT_OF(words[0]); i++) {
        if (strcmp(value, words[!usual][i]) == 0)
            return !usual;
    }
    return usual;
}

static const char *pathhost_of(struct conf_values *values)
{
    char host[_POSIX_HOST_NAME_MAX + 1] = "";
    const char *domain = conf_values_find(values, "domain");
    gethostname(host, sizeof host - 1);
    bool needs_domain = domain != NULL && strchr(host, '.') == NULL;
    char *name = memory_format("%s%s%s", host, needs_domain ? "." : "", needs_domain ? domain : "");
    const char *pathhost = value_of(values, "pathhost", name, NULL);
    free(name);
    return pathhost;
}

/* innconfval gives such as "INN 2.7.1", or "INN 2.8.0 (20261001 snapshot)". */
static const char *version_of(struct conf_values *values)
{
    const char *words = conf_values_find(values, "version");
    if (words == NULL)
        return NULL;
    words += strcspn(words, "0123456789");
    char *number = memory_substring(words, strspn(words, "0123456789."));
    conf_values_set(values, "version", number);
    free(number);
    return conf_values_find(values, "version");
}

static void fill_in(struct inn *inn, struct conf_values *values)
{
    const char *top = conf_values_find(values, "pathnews");
    inn->present = true;
    inn->version = version_of(values);
    inn->programs.directory = value_of(values, "pathbin", top, "bin");
    inn->pathetc = value_of(values, "pathetc", top, "etc");
    inn->pathrun = value_of(values, "pathrun", top, "run");
    inn->pathlog = value_of(values, "pathlog", top, "log");
    inn->pathhttp = value_of(values, "pathhttp", top, "http");
    inn->pathdb = value_of(values, "pathdb", top, "db");
    inn->pathspool = value_of(values, "pathspool", top, "spool");
    inn->patharticles = value_of(values, "patharticles", inn->pathspool, "articles");
    inn->pathoutgoing = value_of(values, "pathoutgoing", inn->pathspool, "outgoing");
    inn->pathhistory = value_of(values, "pathhistory", inn->pathdb, NULL);
    inn->hismethod = value_of(values, "hismethod", "hisv6", NULL);
    inn->sourceaddress = conf_values_find(values, "sourceaddress");
    inn->sourceaddress6 = conf_values_find(values, "sourceaddress6");
    inn->wireformat = flag_of(values, "wireformat", true);
    inn->logsitename = flag_of(values, "logsitename", true);

    inn->pathhost = pathhost_of(values);
    inn->domain = conf_values_find(values, "domain");
    inn->pathalias = conf_values_find(values, "pathalias");
    inn->pathcluster = conf_values_find(values, "pathcluster");
    inn->ovgrouppat = conf_values_find(values, "ovgrouppat");
    inn->ignorenewsgroups = flag_of(values, "ignorenewsgroups", false);
    inn->wanttrash = flag_of(values, "wanttrash", false);
    inn->verifygroups = flag_of(values, "verifygroups", false);
    inn->mergetogroups = flag_of(values, "mergetogroups", false);
    inn->dontrejectfiltered = flag_of(values, "dontrejectfiltered", false);
    inn->enableoverview = flag_of(values, "enableoverview", true);
    inn->useoverchan = flag_of(values, "useoverchan", false);
}

/* ---- Reading ---- */

/* Root must not run a program that the news user can choose or replace. It reads inn.conf again
 * once it has become that user. */
static bool may_run(struct programs programs)
{
    struct stat conf, directory;
    return geteuid() != 0 || (stat(programs.conf, &conf) == 0 && conf.st_uid == 0 &&
                              stat(programs.directory, &directory) == 0 && directory.st_uid == 0);
}

/* Returns innconfval's exit code, or CHILD_NO_STATUS. It adds to `error` if that is a failure. */
static int ask_innconfval(const char *path, struct conf_values *values, struct text *error)
{
    const char *top = conf_values_find(values, "pathnews");
    if (top == NULL)
        return CHILD_NO_STATUS;
    struct programs programs = {.directory = value_of(values, "pathbin", top, "bin"), .conf = path};
    struct child child = {.status = CHILD_NO_STATUS};
    if (may_run(programs))
        program_run(programs,
                    &(struct program_call){
                        .name = "innconfval", .options = {"-p"}, .output_limit = CONF_LIMIT},
                    &child);
    int status = child.status;
    if (status == 0)
        conf_values_read_perl(values, text_span(&child.output));
    else if (status != CHILD_NO_STATUS)
        program_explain(programs, "innconfval", &child, error);
    child_free(&child);
    return status;
}

static bool read_values(const char *path, struct conf_values *values, struct text *error)
{
    struct text content = {0}, cause = {0};
    int result = file_load(AT_FDCWD, path, CONF_LIMIT, &content);
    conf_values_read_file(values, text_span(&content));
    if (result < 0)
        text_add_string(&cause, strerror(-result));
    else if (ask_innconfval(path, values, &cause) == CHILD_NO_STATUS && values->fault.length > 0)
        text_add_string(&cause, values->fault.data);
    else if (conf_values_find(values, "pathnews") == NULL)
        text_add_string(&cause, "it does not set pathnews");

    bool is_read = cause.length == 0;
    if (!is_read)
        text_format(error, "%s cannot be used as inn.conf: %s", path, cause.data);
    text_free(&cause);
    text_free(&content);
    return is_read;
}

static bool read_conf(const char *path, struct text *error)
{
    struct reading *fresh = memory_zeroed(sizeof *fresh);
    bool is_read = read_values(path, &fresh->values, error);
    if (is_read) {
        fresh->inn.programs.conf = path;
        fill_in(&fresh->inn, &fresh->values);
    }

    pthread_mutex_lock(&lock);
    fresh->earlier = latest;
    bool is_new = is_read && !conf_values_are_same(&fresh->values, &fresh->earlier->values);
    if (is_new)
        latest = fresh;
    pthread_mutex_unlock(&lock);
    if (!is_new) {
        conf_values_free(&fresh->values);
        free(fresh);
    }
    return is_read;
}

bool inn_load(void)
{
    const char *path = inn()->present ? NULL : find_conf();
    text_free(&load_error);
    if (path == NULL || read_conf(path, &load_error))
        return true;
    log_trouble(path, "%s", load_error.data + strlen(path) + 1);
    return false;
}

bool inn_reload(struct text *error)
{
    return !inn()->present || read_conf(inn()->programs.conf, error);
}

const char *inn_load_error(void)
{
    return load_error.data;
}

const struct inn *inn(void)
{
    const struct reading *reading = latest;
    return &reading->inn;
}

bool inn_is_before(const char *version)
{
    return inn()->version != NULL && strverscmp(inn()->version, version) < 0;
}
