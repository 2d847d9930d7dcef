#include "outfeed/offline/resend.h"

#include "outfeed/offline/appender.h"
#include "outfeed/offline/lookup.h"
#include "outfeed/report/result.h"

#include <inttypes.h>
#include <string.h>

struct resending {
    const char *peer;
    const struct entitlement *entitlement;
    struct appender appender;
    json_t *not_stored, *unreadable, *withheld, *warnings;
    struct text cause; /* of the first that is unreadable */
};

/* The id without all from its first "$v=DIGITS" up to the '@'. Empty if it has no version. */
static void add_root_id(struct span id, struct text *root)
{
    const char *at = memrchr(id.data, '@', id.length);
    for (const char *c = id.data; at != NULL && c + 3 < at; c++) {
        if (memcmp(c, "$v=", 3) == 0 && c[3] >= '0' && c[3] <= '9') {
            text_add(root, id.data, (size_t)(c - id.data));
            text_add(root, at, id.length - (size_t)(at - id.data));
            return;
        }
    }
}

static enum spool_result find(struct lookup *lookup, struct span id)
{
    struct text root = {0};
    enum spool_result result = lookup_by_id(lookup, id);
    add_root_id(id, &root);
    if (result == SPOOL_GONE && root.length > 0) {
        lookup_free(lookup);
        result = lookup_by_id(lookup, text_span(&root));
    }
    text_free(&root);
    return result;
}

static json_t *as_json(struct span id)
{
    struct text printable = {0};
    text_add_printable(&printable, span_head(id, 2 * (size_t)ID_LIMIT));
    json_t *value = json_string(printable.data);
    text_free(&printable);
    return value;
}

static void queue(struct resending *resending, const struct lookup *lookup)
{
    appender_add(&resending->appender, &(struct line){.token = text_span(&lookup->token),
                                                      .id = lookup->id,
                                                      .arrived = clock_now()});
    enum omission omission = entitlement_judge(resending->entitlement, lookup->fetch.bytes);
    if (omission == OMITTED_NOT)
        return;

    json_t *id = as_json(lookup->id);
    json_array_append_new(
        resending->warnings,
        json_sprintf("%s is queued, though newsfeeds withholds such articles from %s %s",
                     json_string_value(id), resending->peer, omission_words(omission)));
    json_array_append_new(resending->withheld,
                          json_pack("{so ss}", "id", id, "rule", omission_name(omission)));
}

static void resend_one(struct resending *resending, struct span typed)
{
    struct text id = {0};
    struct lookup lookup = {0};
    bool is_id = line_add_typed_id(typed, &id);
    enum spool_result result = is_id ? find(&lookup, text_span(&id)) : SPOOL_GONE;
    if (result == SPOOL_FOUND)
        queue(resending, &lookup);
    else
        json_array_append_new(result == SPOOL_GONE ? resending->not_stored : resending->unreadable,
                              as_json(is_id ? text_span(&id) : typed));
    if (result != SPOOL_FOUND && result != SPOOL_GONE && resending->cause.length == 0)
        text_add_string(&resending->cause, lookup.fetch.cause.data);
    lookup_free(&lookup);
    text_free(&id);
}

static json_t *make_result(const struct resending *resending, const char *directory)
{
    int64_t queued = resending->appender.saved;
    if (resending->appender.error != 0)
        return result_failure("cannot write to %s: %s", directory,
                              strerror(-resending->appender.error));
    if (json_array_size(resending->unreadable) > 0)
        return result_failure("queued %" PRId64 " articles for %s; %zu could not be read: %s",
                              queued, resending->peer, json_array_size(resending->unreadable),
                              resending->cause.data);
    if (json_array_size(resending->not_stored) > 0)
        return result_failure("queued %" PRId64 " articles for %s; %zu are not stored", queued,
                              resending->peer, json_array_size(resending->not_stored));
    return result_success("queued %" PRId64 " articles for %s", queued, resending->peer);
}

json_t *resend_run(const char *directory, const char *peer, struct span ids,
                   const struct entitlement *entitlement)
{
    struct resending resending = {.peer = peer,
                                  .entitlement = entitlement,
                                  .not_stored = json_array(),
                                  .unreadable = json_array(),
                                  .withheld = json_array(),
                                  .warnings = json_array()};
    appender_open(&resending.appender, directory, peer);
    for (struct span id; resending.appender.error == 0 && (id = span_word(&ids)).length > 0;)
        resend_one(&resending, id);
    appender_close(&resending.appender);

    json_t *result = make_result(&resending, directory);
    json_object_update_new(
        result, json_pack("{sI so so so so}", "queued", (json_int_t)resending.appender.saved,
                          "not_stored", resending.not_stored, "unreadable", resending.unreadable,
                          "withheld", resending.withheld, "warnings", resending.warnings));
    text_free(&resending.cause);
    return result;
}
