#include "outfeed/queue/piece.h"

#include "outfeed/base/file.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    TAG_SIZE = 8
};

static uint32_t tag_of(const char *sole_peer, uint64_t (*hash)(struct span span))
{
    return sole_peer != NULL ? (uint32_t)hash(span_of(sole_peer)) : 0;
}

static char *name_piece(const char *sole_peer, const char *order)
{
    return memory_format(PIECE_PREFIX "%08x-%s", (unsigned)tag_of(sole_peer, span_hash_nocase),
                         order);
}

int piece_save(struct store *store, const char *sole_peer, const char *order, struct span piece)
{
    char *name = name_piece(sole_peer, order);
    int result = file_replace(store->directory, name, piece);
    store_note_write(store, result);
    if (result == 0) {
        commit_sync_named(store_next_commit(store), store->directory, name);
        store_note_names(store);
    }
    free(name);
    return result;
}

void piece_discard(struct store *store, const char *sole_peer, const char *order)
{
    char *name = name_piece(sole_peer, order);
    unlinkat(store->directory, name, 0);
    free(name);
}

const char *piece_order(const char *file_name, const char *sole_peer)
{
    int64_t tag;
    struct span rest = span_of(file_name);
    if (!span_starts(rest, PIECE_PREFIX))
        return NULL;
    rest = span_after(rest, strlen(PIECE_PREFIX));
    if (rest.length <= TAG_SIZE + 1 || !span_number(span_head(rest, TAG_SIZE), 16, &tag) ||
        strchr(rest.data, '.') != NULL)
        return NULL;

    /* In format 1 the tag minds the peer's letter case. */
    bool is_ours =
        tag == tag_of(sole_peer, span_hash_nocase) || tag == tag_of(sole_peer, span_hash);
    return is_ours ? rest.data + TAG_SIZE + 1 : NULL;
}
