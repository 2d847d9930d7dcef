#include "outfeed/offline/appender.h"

enum {
    ENTRIES_A_WRITE = 1024
};

void appender_open(struct appender *appender, const char *directory, const char *peer)
{
    *appender = (struct appender){0};
    appender->error = store_open(directory, &appender->store);
    if (appender->error == 0)
        appender->backlog = backlog_new(appender->store, peer);
}

static void save(struct appender *appender)
{
    size_t count = appender->entries.count;
    if (appender->error == 0)
        appender->error =
            backlog_append(appender->backlog, BACKLOG_WAITING, &appender->entries, count);
    appender->saved += (int64_t)(count - appender->entries.count);
}

void appender_add(struct appender *appender, const struct line *line)
{
    if (appender->error == 0)
        entries_push(&appender->entries, entry_new(line, HOME_JOURNAL, 0));
    if (appender->entries.count >= ENTRIES_A_WRITE)
        save(appender);
}

void appender_close(struct appender *appender)
{
    if (appender->backlog == NULL)
        return;
    save(appender);
    entries_free(&appender->entries);
    backlog_free(appender->backlog);
    int synced = store_commit_now(appender->store);
    appender->error = appender->error != 0 ? appender->error : synced;
    store_close(appender->store);
}
