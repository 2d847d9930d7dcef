#include "outfeed/offline/lookup.h"

#include "outfeed/inn/history.h"
#include "outfeed/spool/spool.h"

static enum spool_result read_and_check(struct lookup *lookup, const struct history_key *key)
{
    lookup->fetch.token = lookup->token.data;
    lookup->fetch.id = span_of("");
    enum spool_result result = spool_read(&lookup->fetch);
    if (result != SPOOL_FOUND)
        return result;

    struct span id = article_header(lookup->fetch.bytes, "Message-ID");
    if (!line_is_id(id))
        return fetch_fail(&lookup->fetch, SPOOL_GONE, "it has no Message-ID that can be offered");
    if (key != NULL && !history_key_is_of(key, id))
        return fetch_fail(&lookup->fetch, SPOOL_GONE, "another article has taken its place");
    lookup->id = id;
    return SPOOL_FOUND;
}

enum spool_result lookup_by_token(struct lookup *lookup, const char *token,
                                  const struct history_key *key)
{
    text_add_string(&lookup->token, token);
    return read_and_check(lookup, key);
}

enum spool_result lookup_by_id(struct lookup *lookup, struct span id)
{
    enum history_answer answer = history_find(id, &lookup->token);
    if (answer == HISTORY_UNAVAILABLE)
        return fetch_fail(&lookup->fetch, SPOOL_NOT_NOW, HISTORY_UNAVAILABLE_WORDS);
    if (answer == HISTORY_NOT_STORED)
        return fetch_fail(&lookup->fetch, SPOOL_GONE,
                          "INN's history has no stored article of that id");
    struct history_key key = history_key_of(id);
    return read_and_check(lookup, &key);
}

void lookup_free(struct lookup *lookup)
{
    fetch_free(&lookup->fetch);
    text_free(&lookup->token);
    *lookup = (struct lookup){0};
}
