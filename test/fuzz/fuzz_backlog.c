/* Backlog, journal and checkpoint files. Whatever junk a backlog starts with,
 * a whole line after it must be found. */
#include "fuzz.h"

#include "outfeed/offline/walk.h"
#include "outfeed/queue/checkpoint.h"
#include "outfeed/queue/store.h"

static void check_entry(void *found, struct span peer, struct entry *entry)
{
    (void)peer;
    struct text text = {0};
    struct line line;
    entry_format(entry, &text);
    REQUIRE(line_parse_batch(span_head(text_span(&text), text.length - 1), &line));
    REQUIRE(span_is(line.token, entry_token(entry)) && line.id.length == entry->id_length);
    *(bool *)found |= span_is(line.id, "<last@fuzz>");
    text_free(&text);
}

void fuzz(struct span input)
{
    struct text content = {0};
    struct checkpoint checkpoint = {0};
    text_add_string(&content, "outfeed checkpoint 1\n");
    text_add(&content, input.data, input.length);
    checkpoint_seal(&content);
    checkpoint_parse(&checkpoint, text_span(&content));
    checkpoint_free(&checkpoint);
    fuzz_put_file("journal.1-1.checkpoint", text_span(&content));
    fuzz_put_file("journal.1-1.0000000000000000", input);
    fuzz_put_file("peer.R", input);
    fuzz_put_file("peer.R.checkpoint", input);

    text_clear(&content);
    text_add_string(&content, "x");
    text_add(&content, input.data, input.length);
    text_add_string(&content, "\n/path <last@fuzz>\n");
    fuzz_put_file("peer.B.00000001", text_span(&content));

    struct store *store;
    struct settings *settings = settings_load(NULL, NULL, 0);
    struct finder *finder =
        finder_new(".", settings, &(struct role){.program = "outfeed", .arguments = ""});
    bool found = false;
    REQUIRE(store_open_read_only(".", &store) == 0);
    REQUIRE(walk_run(&(struct walk){.store = store,
                                    .finder = finder,
                                    .only_peer = "peer",
                                    .is_exact = true,
                                    .entry = check_entry,
                                    .owner = &found}) == 0 &&
            found);
    finder_free(finder);
    settings_free(settings);
    store_close(store);
    text_free(&content);
}
