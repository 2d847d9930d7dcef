#include "outfeed/queue/split_line.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/lines.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/queue/line.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

/* A piece that has no start waits this long for the old process to get to the end of its input. */
#define REST_PATIENCE HOUR
#define START_PATIENCE DAY

/* A start that looks whole is passed on after this long, and its name gets this mark. */
#define TRIAL_TIME (5 * SECOND)
#define TRIED_MARK '+'

/* Pieces settle for this long, so that a slow process's piece is not passed over for a later one.
 */
#define SETTLING_TIME SECOND

struct piece {
    char *name;
    struct text bytes;
    int64_t age;
};

struct listing {
    struct split_lines split;
    char *prefix;
    bool (*looks_whole)(const void *owner, struct span text);
    const void *owner;
    struct ring pieces;
    bool failed, waiting;
};

static char *name_piece(struct split_lines split, const char *order)
{
    unsigned tag = split.sole_peer != NULL ? (unsigned)span_hash(span_of(split.sole_peer)) : 0;
    return memory_format("piece.%08x-%s", tag, order);
}

int split_line_save(struct split_lines split, const char *order, struct span piece)
{
    struct store *store = split.store;
    char *name = name_piece(split, order);
    int result = file_replace(store->directory, name, piece);
    int fd = result == 0 ? openat(store->directory, name, O_RDONLY | O_CLOEXEC) : -1;
    if (fd >= 0) {
        commit_sync(&store->gathered, fd);
        close(fd);
        store->names_changed = true;
    }
    free(name);
    return result;
}

void split_line_discard(struct split_lines split, const char *order)
{
    char *name = name_piece(split, order);
    unlinkat(split.store->directory, name, 0);
    free(name);
}

static void load_piece(void *owner, const char *name)
{
    struct listing *listing = owner;
    struct stat status;
    struct timespec now;
    if (!span_starts(span_of(name), listing->prefix) ||
        strchr(name + strlen(listing->prefix), '.') != NULL ||
        fstatat(listing->split.store->directory, name, &status, 0) < 0)
        return;
    clock_gettime(CLOCK_REALTIME, &now);
    struct piece piece = {memory_string(name),
                          {0},
                          llabs((now.tv_sec - status.st_mtim.tv_sec) * SECOND +
                                (now.tv_nsec - status.st_mtim.tv_nsec) / 1000)};
    int result = file_load(listing->split.store->directory, name, LINE_LIMIT, &piece.bytes);
    listing->failed |= result < 0 && result != -EFBIG;
    *(struct piece *)ring_push(&listing->pieces, sizeof piece) = piece;
}

static struct piece *piece_at(const struct listing *listing, size_t index)
{
    return ring_at(&listing->pieces, index, sizeof(struct piece));
}

static bool ends_line(const struct piece *piece)
{
    return piece->bytes.length > 0 && piece->bytes.data[piece->bytes.length - 1] == '\n';
}

/* Stricter than the input, since pieces that don't belong together seldom get past this. */
static bool is_sound(struct split_lines split, struct span text)
{
    struct line line;
    if (split.sole_peer != NULL)
        return line_parse_batch(text, &line);
    if (line_parse_channel(text, &line) != NULL)
        return false;
    for (struct span peer; (peer = span_word(&line.peers)).length > 0;) {
        if (!peer_name_is_valid(peer))
            return false;
    }
    return true;
}

/* Joins the piece at `first` with those up to the next line end. Returns how many it used. */
static size_t join_from(const struct listing *listing, size_t first, struct text *lines)
{
    struct text joined = {0};
    size_t used = 0;
    for (size_t i = first; i < listing->pieces.count && joined.length < LINE_LIMIT; i++) {
        const struct piece *piece = piece_at(listing, i);
        text_add(&joined, piece->bytes.data, piece->bytes.length);
        if (piece->age < SETTLING_TIME)
            break;
        if (!ends_line(piece))
            continue;
        if (is_sound(listing->split, span_head(text_span(&joined), joined.length - 1))) {
            text_add(lines, joined.data, joined.length);
            used = i - first + 1;
        }
        break;
    }
    text_free(&joined);
    return used;
}

static void add_as_line(const struct piece *piece, struct text *lines)
{
    text_add(lines, piece->bytes.data, piece->bytes.length);
    text_add_string(lines, "\n");
}

static bool was_tried(const struct piece *piece)
{
    return piece->name[strlen(piece->name) - 1] == TRIED_MARK;
}

/* Returns how many pieces are done with, of the one at `index` and those after it. */
static size_t settle(struct listing *listing, size_t index, struct text *lines,
                     struct commit *receipts)
{
    const struct piece *piece = piece_at(listing, index);
    if (ends_line(piece))
        return piece->age >= REST_PATIENCE;
    size_t used = join_from(listing, index, lines);
    if (used > 0 || was_tried(piece))
        return used > 0 ? used : piece->age >= START_PATIENCE;

    /* What is left of it is logged as malformed. innd may have been down, so count our time too. */
    if (piece->age >= START_PATIENCE && clock_now() - clock_started() >= REST_PATIENCE) {
        add_as_line(piece, lines);
        return 1;
    }
    if (!listing->looks_whole(listing->owner, text_span(&piece->bytes)))
        return 0;
    listing->waiting |= piece->age < TRIAL_TIME;
    if (piece->age < TRIAL_TIME)
        return 0;
    char *name = memory_format("%s%c", piece->name, TRIED_MARK);
    commit_write(receipts, listing->split.store->directory, name, text_span(&piece->bytes));
    free(name);
    add_as_line(piece, lines);
    return 1;
}

bool split_line_join(struct split_lines split,
                     bool (*looks_whole)(const void *owner, struct span text), const void *owner,
                     struct text *lines, struct commit *receipts)
{
    struct listing listing = {split, name_piece(split, ""), looks_whole, owner};
    file_list(split.store->directory, load_piece, &listing);
    for (size_t i = 0; i < listing.pieces.count && !listing.failed;) {
        size_t used = settle(&listing, i, lines, receipts);
        for (size_t j = 0; j < used; j++)
            commit_unlink(receipts, split.store->directory, piece_at(&listing, i + j)->name);
        i += used > 0 ? used : 1;
    }
    for (size_t i = 0; i < listing.pieces.count; i++) {
        free(piece_at(&listing, i)->name);
        text_free(&piece_at(&listing, i)->bytes);
    }
    ring_free(&listing.pieces);
    free(listing.prefix);
    return listing.waiting;
}
