/* Linked into the product's module: its way in, and the places where the books listen. */
#include "books.h"

#include "outfeed/daemon/worker.h"
#include "outfeed/peer/peer.h"
#include "outfeed/peer/queues.h"

int product_work(char **arguments, const struct worker_context *context);

bool real_peer_receive(struct peer *peer, struct entry *entry) __asm__("__real_peer_receive");
void real_ledger_settle(struct ledger *ledger, const struct entry *entry, enum count outcome,
                        const char *words, int64_t now) __asm__("__real_ledger_settle");

void real_queues_move(struct queues *queues, struct entry **entry, enum entry_home home,
                      int64_t position) __asm__("__real_queues_move");

int product_work(char **arguments, const struct worker_context *context)
{
    struct options options;
    int count = 0;
    while (arguments[count] != NULL)
        count++;
    options_parse(&options, count, arguments);
    int status = worker_run(&options, context);
    options_free(&options);
    return status;
}

FAKE(bool, peer_receive, (struct peer * peer, struct entry *entry))
{
    books_note_received(peer_name(peer), entry_token(entry), entry_id(entry));
    return real_peer_receive(peer, entry);
}

FAKE(void, ledger_settle,
     (struct ledger * ledger, const struct entry *entry, enum count outcome, const char *words,
      int64_t now))
{
    books_note_outcome(ledger->context->name, entry_token(entry), entry_id(entry), entry->arrived,
                       outcome);
    real_ledger_settle(ledger, entry, outcome, words, now);
}

FAKE(void, queues_move,
     (struct queues * queues, struct entry **entry, enum entry_home home, int64_t position))
{
    if (home == HOME_NONE)
        books_note_forfeit(queues->context->name, entry_token(*entry), entry_id(*entry),
                           (*entry)->arrived);
    real_queues_move(queues, entry, home, position);
}
