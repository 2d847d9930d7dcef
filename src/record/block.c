#include "outfeed/record/block.h"

#include "outfeed/base/clock.h"

#include <string.h>

#define MAGIC "\377record" /* and the version, as a digit */
#define END_MARK "\376the end"

enum {
    MAGIC_SIZE = sizeof MAGIC - 1,
    END_SIZE = sizeof END_MARK - 1,
    HAS_HASH = 0x8000, /* in an outcome's label */
};

struct head {
    char magic[MAGIC_SIZE], version;
    int64_t start;
    uint32_t outcomes_size, labels_size;
};

/* A label is the outcome as a digit, the peer, a NUL, the words and a NUL. */
struct outcome {
    float delay;   /* seconds */
    uint16_t time; /* milliseconds after the start */
    uint16_t label;
};

/* Eight bytes at a time, since it is worked out for every offer. It must never change. */
static uint64_t hash_of(struct span id)
{
    uint64_t hash = id.length, word = 0;
    for (size_t at = 0; at < id.length; at += sizeof word) {
        if (id.length >= sizeof word)
            memcpy(&word, id.data + smaller(at, id.length - sizeof word), sizeof word);
        else
            memcpy(&word, id.data, id.length);
        hash = (hash ^ word) * UINT64_C(0x9e3779b97f4a7c15);
        hash ^= hash >> 29;
    }
    return hash;
}

static void add_label(struct block *block, struct label *label, const struct recorded *recorded)
{
    text_add(&block->labels, &(char){(char)('0' + recorded->outcome)}, 1);
    text_add(&block->labels, recorded->peer, strlen(recorded->peer) + 1);
    *label = (struct label){.serial = block->serial + 1,
                            .number = block->label_count++,
                            .words = (uint32_t)block->labels.length};
    text_add(&block->labels, recorded->words, strlen(recorded->words) + 1);
}

bool block_add(struct block *block, struct label *label, struct span id,
               const struct recorded *recorded)
{
    if (block->outcomes.length == 0)
        block->start = recorded->time - SECOND; /* a rejection is entered a moment late */
    int64_t time = later(recorded->time - block->start, 0) / MILLISECOND;
    if (time > UINT16_MAX || block->label_count >= HAS_HASH)
        return false;
    const char *shared =
        label->serial == block->serial + 1 ? block->labels.data + label->words : NULL;
    if (shared == NULL || shared[0] != recorded->words[0] ||
        (shared[0] != '\0' && strcmp(shared, recorded->words) != 0))
        add_label(block, label, recorded);
    uint64_t hash = hash_of(id);
    bool is_new = block->outcomes.length == 0 || hash != block->last_hash;
    struct {
        struct outcome outcome;
        uint64_t hash;
    } both = {{(float)recorded->delay * (1.0F / SECOND), (uint16_t)time,
               (uint16_t)(label->number | (is_new ? HAS_HASH : 0))},
              hash};
    text_add(&block->outcomes, (const char *)&both, is_new ? sizeof both : sizeof both.outcome);
    block->last_hash = hash;
    return true;
}

size_t block_size(const struct block *block)
{
    return block->outcomes.length + block->labels.length;
}

void block_seal(struct block *block, struct text *out)
{
    struct head head = {
        {0}, '2', block->start, (uint32_t)block->outcomes.length, (uint32_t)block->labels.length};
    if (block->outcomes.length == 0)
        return;
    memcpy(head.magic, MAGIC, MAGIC_SIZE);
    text_add(out, (const char *)&head, sizeof head);
    text_add(out, block->outcomes.data, block->outcomes.length);
    text_add(out, block->labels.data, block->labels.length);
    text_add(out, END_MARK, END_SIZE);
    text_clear(&block->outcomes);
    text_clear(&block->labels);
    block->label_count = 0;
    block->serial++;
}

void block_free(struct block *block)
{
    text_free(&block->outcomes);
    text_free(&block->labels);
}

static bool read_label(struct span labels, unsigned number, struct recorded *recorded)
{
    struct span peer = {0}, words = {0};
    if (labels.length == 0 || labels.data[labels.length - 1] != '\0')
        return false;
    for (unsigned i = 0; i <= number; i++) {
        peer = span_cut(&labels, '\0');
        if (labels.length == 0)
            return false;
        words = span_cut(&labels, '\0');
    }
    if (peer.length < 2 || peer.data[0] < '0' || peer.data[0] >= '0' + OUTCOMES)
        return false;
    *recorded = (struct recorded){
        .peer = peer.data + 1, .outcome = (enum count)(peer.data[0] - '0'), .words = words.data};
    return true;
}

/* Takes the next whole block off `rest`, and gives what follows its head. */
static bool next_block(struct span *rest, struct head *head, struct span *body)
{
    for (const char *magic; rest->length > 0 && (magic = memmem(rest->data, rest->length, MAGIC,
                                                                MAGIC_SIZE)) != NULL;) {
        struct span from = span_after(*rest, (size_t)(magic - rest->data));
        if (from.length < sizeof *head)
            break;
        memcpy(head, magic, sizeof *head);
        *body = span_after(from, sizeof *head);
        uint64_t size = (uint64_t)head->outcomes_size + head->labels_size;
        bool is_whole = (head->version == '1' || head->version == '2') && size <= body->length &&
                        span_starts(span_after(*body, (size_t)size), END_MARK) && head->start > 0 &&
                        head->start < NEVER / 2;
        *rest = is_whole ? span_after(*body, (size_t)size + END_SIZE) : span_after(from, 1);
        if (is_whole)
            return true;
    }
    return false;
}

static bool take_bytes(struct span *rest, void *into, size_t size)
{
    if (rest->length < size)
        return false;
    memcpy(into, rest->data, size);
    *rest = (struct span){rest->data + size, rest->length - size};
    return true;
}

/* Leaves the hash as it is, if the outcome has none of its own. */
static bool next_outcome(struct span *rest, char version, struct outcome *outcome, uint64_t *hash)
{
    if (version == '1')
        return take_bytes(rest, hash, sizeof *hash) && take_bytes(rest, outcome, sizeof *outcome);
    if (!take_bytes(rest, outcome, sizeof *outcome))
        return false;
    bool has_hash = (outcome->label & HAS_HASH) != 0;
    outcome->label &= HAS_HASH - 1;
    return !has_hash || take_bytes(rest, hash, sizeof *hash);
}

int64_t block_search(struct span bytes, struct span id,
                     void (*found)(void *owner, const struct recorded *recorded), void *owner)
{
    uint64_t hash = hash_of(id);
    int64_t first = NEVER;
    struct head head;
    for (struct span body; next_block(&bytes, &head, &body);) {
        first = earlier(first, head.start + SECOND);
        struct outcome outcome;
        uint64_t its_hash = 0;
        for (struct span rest = span_head(body, head.outcomes_size);
             next_outcome(&rest, head.version, &outcome, &its_hash);) {
            struct recorded recorded;
            if (its_hash != hash ||
                !read_label((struct span){body.data + head.outcomes_size, head.labels_size},
                            outcome.label, &recorded))
                continue;
            recorded.time = head.start + outcome.time * MILLISECOND;
            recorded.delay =
                outcome.delay > 0 && outcome.delay < 1e10F ? (int64_t)(outcome.delay * SECOND) : 0;
            found(owner, &recorded);
        }
    }
    return first;
}
