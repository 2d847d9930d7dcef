/* In place of inn/inn.c, host_name.c and innd.c, and of spool/spool.c and monitor.c. */
#include "rig.h"

#include "outfeed/inn/inn.h"
#include "outfeed/spool/monitor.h"
#include "outfeed/spool/spool.h"

struct installation installation;

static struct inn present;
static const char *root;

const char *news_path(const char *path)
{
    return format("%s/%s", root, path);
}

static const char *make_directory(const char *path)
{
    assert_int_equal(file_make_directory(news_path(path)), 0);
    return news_path(path);
}

void reset_inn(const char *new_root)
{
    root = new_root;
    setenv("INNCONF", root, 1); /* so that a real installation's refuge in /var/tmp is not ours */
    installation = (struct installation){0};
    present = (struct inn){.present = true,
                           .pathetc = make_directory("etc"),
                           .pathrun = make_directory("run"),
                           .pathspool = make_directory("spool"),
                           .pathoutgoing = make_directory("outgoing"),
                           .pathhost = "here",
                           .pathalias = "alias"};
    make_directory("spool/innfeed");
}

const struct inn *inn(void)
{
    static const struct inn absent;
    return installation.is_absent ? &absent : &present;
}

const char *inn_load_error(void)
{
    return NULL;
}

bool inn_is_host_name(struct span name)
{
    return span_is(name, "host.here");
}

int inn_flush_site(const char *site)
{
    (void)site;
    installation.flushes++;
    return 0;
}

static size_t place_of(const char *token)
{
    int number = number_in(span_of(token));
    return number < ARTICLES ? number : 0;
}

static struct span make_article(const char *token)
{
    struct text text = {0};
    const char *headers = installation.articles[place_of(token)].headers;
    size_t padding = installation.articles[place_of(token)].padding;
    installation.reads++;
    if (headers == NULL)
        headers = "Path: here!.POSTED!x\r\nInjection-Info: here\r\nNewsgroups: g\r\n";
    text_format(&text, "%sMessage-ID: <%d@t>\r\n\r\n", headers, number_in(span_of(token)));
    for (size_t i = 0; i < padding; i += 100)
        text_format(&text, "%98s\r\n", "");
    text_add_string(&text, ".\r\n");
    return text_span(&text);
}

/* The loop runs on while a read takes its time. */
enum spool_result spool_read(struct fetch *fetch)
{
    size_t place = place_of(fetch->token);
    if (installation.articles[place].read_time > 0)
        pass(installation.articles[place].read_time);
    if (installation.articles[place].result != SPOOL_FOUND)
        return fetch_fail(fetch, installation.articles[place].result, "the spool says so");
    fetch->bytes = make_article(fetch->token);
    return SPOOL_FOUND;
}

struct article *spool_read_at_once(const struct entry *entry)
{
    size_t place = place_of(entry_token(entry));
    bool is_at_hand = !installation.is_cold && installation.articles[place].result == SPOOL_FOUND &&
                      installation.articles[place].read_time == 0;
    return is_at_hand ? article_new(make_article(entry_token(entry))) : NULL;
}

bool spool_has_file(struct span path)
{
    return number_in(path) > 0;
}

struct spool_monitor *spool_monitor_new(struct task_lane *threads)
{
    (void)threads;
    return NULL;
}

void spool_monitor_free(struct spool_monitor *monitor)
{
    (void)monitor;
}
