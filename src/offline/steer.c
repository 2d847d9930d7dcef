#include "outfeed/offline/steer.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/peer/pause.h"
#include "outfeed/queue/backlog.h"
#include "outfeed/report/result.h"

#include <errno.h>

struct steering {
    struct store *store;
    const char *peer;
    struct pause pause;
    struct backlog *backlog;
};

/* A file's name may differ from the peer's in letter case. */
static void notice_file(void *owner, const char *name)
{
    struct steering *steering = owner;
    struct span peer;
    if (pause_parse_name(name, &peer) && span_is_nocase(peer, steering->peer))
        pause_load(&steering->pause, steering->store, steering->peer, name);
    else if (steering->backlog != NULL && backlog_parse_name(name, &peer) &&
             span_is_nocase(peer, steering->peer))
        backlog_notice(steering->backlog, name);
}

/* Returns 0 or -errno. */
static int change_files(struct store *store, const json_t *status, const char *reason)
{
    struct steering steering = {store, field_text(status, "name")};
    bool releases = reason == NULL && field_flag(status, "refeed_held");
    steering.backlog = releases ? backlog_new(store, steering.peer) : NULL;

    int result = !releases || backlog_claim(steering.backlog)
                     ? file_list(store->directory, notice_file, &steering)
                     : -EBUSY;
    if (result == 0 && releases)
        result = backlog_release_held(steering.backlog);
    if (result == 0)
        result = pause_set(&steering.pause, store, steering.peer, reason);
    if (result == 0)
        result = store_commit_now(store);

    if (releases)
        backlog_free(steering.backlog);
    backlog_finish_tasks();
    pause_free(&steering.pause);
    return result;
}

static bool is_paused(const json_t *status)
{
    return json_is_string(json_object_get(status, "pause_reason"));
}

static json_t *steer_one(struct offline where, const json_t *status, const char *reason)
{
    const char *name = field_text(status, "name");
    if (reason == NULL && !is_paused(status) && !field_flag(status, "refeed_held"))
        return result_not_applicable("%s is not paused", name);

    struct store *store;
    int result = store_open(where.directory, &store);
    if (result == 0) {
        result = change_files(store, status, reason);
        store_close(store);
    }
    if (result == -EBUSY)
        return result_not_applicable("another outfeed has the backlog of %s", name);
    if (result < 0)
        return offline_explain_change(where, result);

    if (reason != NULL) {
        log_notice("%s: paused: %s", name, reason);
        return result_success("%s is paused", name);
    }
    if (!is_paused(status))
        return result_success("the refeed of %s goes on", name);
    log_notice("%s: going on after a pause", name);
    return result_success("%s goes on", name);
}

/* A peer that is paused already keeps its reason. */
json_t *steer_offline(struct offline where, const json_t *peers, bool is_for_all,
                      const char *reason)
{
    if (!is_for_all)
        return steer_one(where, json_array_get(peers, 0), reason);

    json_t *names = json_array(), *failure = NULL;
    for (size_t i = 0; i < json_array_size(peers); i++) {
        const json_t *status = json_array_get(peers, i);
        json_t *result =
            reason == NULL || !is_paused(status) ? steer_one(where, status, reason) : NULL;
        if (field_flag(result, "ok"))
            json_array_append(names, json_object_get(status, "name"));
        else if (failure == NULL && !field_flag(result, "not_applicable"))
            failure = json_incref(result);
        json_decref(result);
    }
    return result_for_all(reason != NULL ? "pause" : "go", names, failure);
}
