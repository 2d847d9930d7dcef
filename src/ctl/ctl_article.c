#include "outfeed/ctl/ctl_article.h"

#include "outfeed/inn/history.h"
#include "outfeed/inn/inn.h"
#include "outfeed/offline/article_report.h"
#include "outfeed/offline/entitlement.h"
#include "outfeed/offline/lookup.h"
#include "outfeed/report/result.h"
#include "outfeed/spool/spool.h"

enum {
    NAMES_LIMIT = 200 /* bytes */
};

static int look_for_article(void *search, struct offline where, const json_t *status)
{
    return article_report_look_at_pending(search, where, status);
}

/* An instance with nothing pending may have a record all the same. */
static void read_records(struct ctl *ctl, struct article_report *search)
{
    json_t *directories = json_object();
    for (size_t i = 0; i < ctl->meant.count; i++) {
        const char *directory = ctl_synced_directory(ctl, instances_at(&ctl->meant, i));
        if (directory != NULL)
            json_object_set_new_nocheck(directories, directory, json_true());
    }
    for (void *place = json_object_iter(directories); place != NULL;
         place = json_object_iter_next(directories, place))
        article_report_look_at_record(search, json_object_iter_key(place));
    json_decref(directories);
}

/* Adds the peers to which today's newsfeeds gives the article. False if that cannot be told. */
static bool find_takers(const struct ctl *ctl, struct span article, struct text *names)
{
    bool is_known = true;
    for (size_t i = 0; i < ctl->meant.count; i++) {
        const struct instance *instance = instances_at(&ctl->meant, i);
        const struct settings *settings = instance->setup->settings;
        is_known &= !settings->dynamic_peers && settings->report.errors == 0;
        for (size_t j = 0; j < settings->peer_count && is_known && names->length < NAMES_LIMIT;
             j++) {
            struct entitlement entitlement = {0};
            const char *peer = settings->peers[j]->name;
            is_known = entitlement_read_newsfeeds(&entitlement, peer, &instance->setup->role,
                                                  instance->site) &&
                       entitlement_prepare(&entitlement);
            if (is_known && entitlement.entries.count > 0 &&
                entitlement_judge(&entitlement, article) == OMITTED_NOT)
                text_format(names, "%s%s", names->length > 0 ? ", " : "", peer);
            entitlement_free(&entitlement);
        }
    }
    return is_known;
}

/* For an article of which we know nothing: returns a word for the reason, and adds it in full. */
static const char *ask_server(const struct ctl *ctl, struct span id, struct text *words)
{
    struct history_line line;
    struct lookup lookup = {0};
    struct text takers = {0};
    const char *reason = NULL;
    enum index_answer answer = history_peek(id, &line);
    spool_configure(instances_at(&ctl->meant, 0)->setup->spool);
    enum spool_result result = lookup_by_id(&lookup, id);
    if (result == SPOOL_FOUND && find_takers(ctl, lookup.fetch.bytes, &takers)) {
        reason = takers.length > 0 ? "not_recorded" : "not_routed";
        if (takers.length > 0)
            text_format(words, "this server has it, and newsfeeds now gives it to %s", takers.data);
        else
            text_add_string(words,
                            "this server has it, and newsfeeds sends it to no peer of outfeed's");
    } else if (result == SPOOL_FOUND) {
        reason = "not_recorded";
        text_add_string(words, "this server has it");
    } else if (answer == INDEX_STORED || answer == INDEX_REMOVED) {
        reason = "not_stored";
        text_add_string(words, "this server has seen it, but has rejected it, or no longer has it");
    } else if (result == SPOOL_GONE) {
        reason = "never_had";
        text_add_string(words, "this server never had it, as far back as its history goes");
    }
    lookup_free(&lookup);
    spool_close();
    text_free(&takers);
    return reason;
}

static void explain_absence(const struct ctl *ctl, const char *id, json_t *reply)
{
    struct text words = {0};
    const char *reason = ask_server(ctl, span_of(id), &words);
    if (reason != NULL)
        json_object_update_new(
            reply, json_pack("{ss so}", "absence", reason, "error",
                             json_sprintf("%s; %s", field_text(reply, "error"), words.data)));
    text_free(&words);
}

json_t *ctl_article(struct ctl *ctl)
{
    struct text id = {0};
    json_t *reply = NULL;
    if (line_add_typed_id(span_of(ctl->arguments[0]), &id)) {
        struct article_report search = {.id = id.data, .began = clock_now(), .rows = json_object()};
        json_t *failure = ctl_visit_files(ctl, NULL, look_for_article, &search);
        read_records(ctl, &search);
        reply = article_report_reply(&search);
        if (failure == NULL && !field_flag(reply, "ok") && inn()->present)
            explain_absence(ctl, id.data, reply);
        if (failure != NULL)
            json_object_update_new(reply, json_pack("{sb sO}", "ok", false, "error",
                                                    json_object_get(failure, "error")));
        json_decref(failure);
    }
    text_free(&id);
    return reply != NULL ? reply
                         : ctl_misuse("expected a message-id of at most 250 bytes, with no blank");
}
