/* This host's full name, by any of the ways in which INN finds it. */
#include "outfeed/inn/inn.h"

#include <limits.h>
#include <netdb.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static char canonical[_POSIX_HOST_NAME_MAX + 1];

static void look_up(void)
{
    char host[_POSIX_HOST_NAME_MAX + 1] = "";
    struct addrinfo *found;
    gethostname(host, sizeof host - 1);
    if (getaddrinfo(host, "119", &(struct addrinfo){.ai_flags = AI_CANONNAME}, &found) != 0)
        return;
    snprintf(canonical, sizeof canonical, "%s",
             found->ai_canonname != NULL ? found->ai_canonname : "");
    freeaddrinfo(found);
}

bool inn_is_host_name(struct span name)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    const char *named = getenv("INN_HOSTNAME");
    char host[_POSIX_HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    char *in_domain = memory_format("%s.%s", host, inn()->domain != NULL ? inn()->domain : "");
    bool is_plain = span_is_nocase(name, host) || span_is_nocase(name, in_domain) ||
                    (named != NULL && span_is_nocase(name, named));
    free(in_domain);
    if (!is_plain)
        pthread_once(&once, look_up);
    return is_plain || span_is_nocase(name, canonical);
}
