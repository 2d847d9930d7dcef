/* Input lines, by every route. What a peer is given must come back the same from the journal. */
#include "fuzz.h"

#include "outfeed/input/route.h"
#include "outfeed/master/master.h"
#include "outfeed/offline/walk.h"
#include "outfeed/recover/split_line.h"

#include <string.h>

/* What the peer has saved goes to the first text, and what the journal has to the second. */
static void list_entry(void *owner, struct span peer, struct entry *entry)
{
    struct text *lists = owner;
    (void)peer;
    struct span id = entry_id(entry);
    REQUIRE(id.length == 0 || line_is_id(id));
    text_format(&lists[entry->home == HOME_JOURNAL], "%s %.*s\n", entry_token(entry),
                SPAN_ARGS(id));
}

static void join_halves(struct fanout *fanout, struct span input)
{
    static char first[] = "piece.00000000-1", second[] = "piece.00000000-2";
    struct ring names = {0};
    fuzz_put_old_file(first, span_head(input, input.length / 2));
    fuzz_put_old_file(second, span_after(input, input.length / 2));
    pointers_push(&names, first);
    pointers_push(&names, second);
    struct joiner joiner = {.fanout = fanout, .own_id = "3"};
    struct source *source = split_line_join(&joiner, &names, NULL, false).source;
    if (source != NULL) {
        source->read(source);
        source->close(source);
    }
    ring_free(&names);
    joiner_free(&joiner);
}

void fuzz(struct span input)
{
    struct master_setup setup = {.instance = "outfeed"};
    struct settings *settings = settings_load(NULL, NULL, 0);
    settings_add_peer(settings, "peer");
    REQUIRE(store_open(".", &setup.store) == 0);
    struct master *master = master_new(&setup, settings);
    struct fanout *fanout = master_fanout(master);

    for (enum route_kind kind = ROUTE_CHANNEL; kind <= ROUTE_LOG; kind++) {
        struct route route = {.fanout = fanout,
                              .kind = kind,
                              .peer = "peer",
                              .site = "site",
                              .origin = {.name = "fuzz", .home = HOME_JOURNAL}};
        for (struct span rest = input, line; span_line(&rest, &line);)
            route_line(&route, line, 1000);
    }
    fanout_save(fanout);
    peer_spill(roster_find(master_roster(master), span_of("peer")));

    struct text lists[2] = {0};
    struct finder *finder =
        finder_new(".", settings, &(struct role){.program = "outfeed", .arguments = ""});
    REQUIRE(walk_run(&(struct walk){.store = setup.store,
                                    .finder = finder,
                                    .only_peer = "peer",
                                    .is_exact = true,
                                    .entry = list_entry,
                                    .owner = lists}) == 0);
    REQUIRE(strcmp(text_span(&lists[0]).data, text_span(&lists[1]).data) == 0);
    join_halves(fanout, input);

    text_free(&lists[0]);
    text_free(&lists[1]);
    finder_free(finder);
    master_free(master);
    store_close(setup.store);
    settings_free(settings);
}
