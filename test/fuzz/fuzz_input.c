/* Input lines, by every route. What a peer is given must come back the same from the journal. */
#include "fuzz.h"

#include "outfeed/feed/peer.h"
#include "outfeed/input/route.h"
#include "outfeed/queue/survey.h"

#include <string.h>

static void compare_entry(void *owner, struct entry *recovered)
{
    struct ring *live = owner;
    REQUIRE(live->count > 0);
    struct entry *given = entries_pop(live);
    struct span id = entry_id(given);
    REQUIRE(id.length == 0 || line_is_id(id));
    REQUIRE(strcmp(entry_token(given), entry_token(recovered)) == 0);
    REQUIRE(id.length == recovered->id_length &&
            memcmp(id.data, entry_id(recovered).data, id.length) == 0);
    entry_release(given);
}

void fuzz(struct span input)
{
    struct store *store;
    struct settings *settings = settings_load(NULL, NULL, 0);
    settings_add_peer(settings, "peer");
    REQUIRE(store_open(".", &store) == 0);
    struct master *master = master_new(store, settings, false);

    for (enum route_kind kind = ROUTE_CHANNEL; kind <= ROUTE_LOG; kind++) {
        struct route route = {master, kind, "peer", "site", "fuzz"};
        for (struct span rest = input, line; span_line(&rest, &line);)
            route_line(&route, line, 1000);
    }
    master_save(master);
    struct ring *live = &master_find(master, span_of("peer"))->live;
    REQUIRE(survey_peer(store, "peer", compare_entry, live) == 0 && live->count == 0);

    master_free(master);
    store_close(store);
    settings_free(settings);
}
