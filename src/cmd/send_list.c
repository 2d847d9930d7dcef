#include "outfeed/cmd/send_list.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/cmd/send_line.h"
#include "outfeed/inn/inn.h"
#include "outfeed/inn/token.h"
#include "outfeed/recover/leftover.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* A line is known by the hash of its text, so it does not matter what is added to the file. */
struct listed_line {
    uint64_t text;
    uint64_t entry; /* 0 for a line that needs no sending */
};

/* An entry gets its id from the article where the line has none, so the token is what stays. */
static uint64_t hash_entry(struct span token, struct span id)
{
    return span_hash(span_is(token, TOKEN_BY_ID) ? id : token) | 1;
}

/* ---- Before ---- */

/* As innxmit does, it looks in pathoutgoing for a name that is not a whole path. */
static char *locate(const char *name)
{
    char *outgoing = path_join(inn()->pathoutgoing, name),
         *path = realpath(access(name, F_OK) == 0 ? name : outgoing, NULL);
    free(outgoing);
    return path != NULL ? path : memory_string(name);
}

bool send_list_open(struct send_list *list, const char *name)
{
    *list = (struct send_list){.path = locate(name)};
    list->fd = open(list->path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

    char bytes[LINE_LIMIT];
    struct stat status;
    ssize_t count = list->fd < 0 || fstat(list->fd, &status) < 0 ? -errno
                    : S_ISREG(status.st_mode) ? file_read_at(list->fd, bytes, sizeof bytes, 0)
                                              : -EINVAL;
    struct span start = {bytes, count > 0 ? (size_t)count : 0};
    if (count < 0)
        log_error("%s: %s", list->path,
                  count == -EINVAL ? "is no batch that can be read" : strerror((int)-count));
    else if (lines_are_utf16(start))
        log_error("%s: is in UTF-16, and is left as it is; save it as UTF-8 or ASCII", list->path);
    else if (leftover_articles_kind(start) != NULL)
        log_error("%s: is %s, and is left as it is. --send takes a list of tokens, paths or ids; "
                  "to send articles themselves, see rnews(1)",
                  list->path, leftover_articles_kind(start));
    else if (file_has_certain_writer(list->fd))
        log_error("%s: a process still writes to it; rename it, and flush its site first",
                  list->path);
    else
        return true;
    return false;
}

void send_list_close(struct send_list *list)
{
    if (list->fd >= 0)
        close(list->fd);
    ring_free(&list->lines);
    text_free(&list->fault);
    free(list->path);
}

static void note_fault(struct send_list *list, int64_t offset, const char *reason)
{
    list->left++;
    if (list->fault.length == 0)
        text_format(&list->fault, "some lines name no article, as at byte %" PRId64 ": %s", offset,
                    reason);
}

struct copying {
    struct send_list *list;
    struct send_places places;
    struct appender *appender;
    bool keeps_order;
    struct text word;
};

/* Returns false for a line that cannot be sent. */
static bool copy_line(struct copying *copying, struct span text)
{
    struct send_list *list = copying->list;
    struct line line;
    enum send_line_kind kind = send_line_read(text, &copying->places, &line, &copying->word);
    if (kind == SEND_LINE_UNUSABLE)
        return false;

    *(struct listed_line *)ring_push(&list->lines, sizeof(struct listed_line)) =
        (struct listed_line){span_hash(text),
                             kind == SEND_LINE_ARTICLE ? hash_entry(line.token, line.id) : 0};
    if (kind == SEND_LINE_ARTICLE) {
        appender_add(copying->appender, &(struct line){.token = line.token,
                                                       .id = line.id,
                                                       .arrived = clock_now(),
                                                       .is_refeed = true,
                                                       .keeps_order = copying->keeps_order});
        list->entries++;
        list->left++;
    }
    return true;
}

/* A first line that is a number, and no file's name, is innfeed's note of how far it has got. */
int send_list_copy(struct send_list *list, const char *spool, bool keeps_order,
                   struct appender *appender)
{
    char *current = getcwd(NULL, 0), *beside = path_directory(list->path),
         *whole_spool = spool != NULL ? path_join(current, spool) : NULL;
    struct copying copying = {
        list, {.spool = whole_spool, .current = current, .list = beside}, appender, keeps_order};
    struct lines lines = {0};
    lines_start(&lines, list->fd, 0);

    enum line_status status = LINE_WHOLE;
    while (status != LINE_END && status != LINE_FAILED) {
        struct span text;
        status = lines_next(&lines, &text);
        int64_t offset = status == LINE_END ? lines.offset : lines.start;
        if (status == LINE_DAMAGED)
            note_fault(list, offset, "it holds NULs, or is longer than 65535 bytes");
        else if (status == LINE_FAILED || text.length == 0 || copy_line(&copying, text))
            continue;
        else if (offset == 0 && (list->start = batch_innfeed_offset(list->fd)) > 0)
            lines_start(&lines, list->fd, list->start);
        else
            note_fault(list, offset, copying.word.data);
    }

    int result = status == LINE_FAILED ? -errno : 0;
    lines_release(&lines);
    text_free(&copying.word);
    free(whole_spool);
    free(beside);
    free(current);
    return result;
}

/* ---- After ---- */

static int compare_hashes(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static void add_hash(struct ring *hashes, uint64_t hash)
{
    *(uint64_t *)ring_push(hashes, sizeof hash) = hash;
}

static void sort_hashes(struct ring *hashes)
{
    if (hashes->count > 0)
        qsort(hashes->slots, hashes->count, sizeof(uint64_t), compare_hashes);
}

static bool has_hash(const struct ring *sorted, uint64_t hash)
{
    return sorted->count > 0 &&
           bsearch(&hash, sorted->slots, sorted->count, sizeof hash, compare_hashes) != NULL;
}

static void note_pending(void *hashes, struct span peer, struct entry *entry)
{
    (void)peer;
    add_hash(hashes, hash_entry(span_of(entry_token(entry)), entry_id(entry)));
}

/* Adds the hashes of the lines that are done with. An entry that is gone from the backlog counts as
 * settled only if the count of outcomes agrees. Returns 0 or -errno. */
static int find_done(const struct send_list *list, struct offline where, int64_t settled,
                     struct ring *done)
{
    struct ring pending = {0};
    int result = offline_walk(
        where, (struct walk){.is_exact = true, .entry = note_pending, .owner = &pending});
    if (result == 0 && (int64_t)pending.count + settled < list->entries)
        result = -EIO;

    sort_hashes(&pending);
    for (size_t i = 0; result == 0 && i < list->lines.count; i++) {
        const struct listed_line *line = ring_at(&list->lines, i, sizeof *line);
        if (!has_hash(&pending, line->entry))
            add_hash(done, line->text);
    }
    sort_hashes(done);
    ring_free(&pending);
    return result;
}

/* Copies all that is not done with, and sets how much of the file it has read. Returns how many
 * lines it has kept, or -errno. */
static int64_t keep_rest(const struct send_list *list, const struct ring *done, struct draft *draft,
                         int64_t *size)
{
    struct lines lines = {0};
    int64_t kept = 0, kept_from = *size = list->start;
    lines_start(&lines, list->fd, list->start);
    for (enum line_status status = LINE_WHOLE; status != LINE_END && kept >= 0;) {
        struct span text = span_of("");
        status = lines_next(&lines, &text);
        int64_t start = *size;
        *size = lines.offset + (status == LINE_END ? (int64_t)lines_held(&lines) : 0);
        if (status == LINE_FAILED) {
            kept = -errno;
        } else if (status != LINE_DAMAGED &&
                   (text.length == 0 || has_hash(done, span_hash(text)))) {
            draft_add_range(draft, list->fd, kept_from, start);
            kept_from = *size;
        } else {
            kept++;
        }
    }
    draft_add_range(draft, list->fd, kept_from, *size);
    lines_release(&lines);
    return kept;
}

static bool rewrite(struct send_list *list, const struct ring *done, const char *directory)
{
    struct gate gate = {0};
    struct stat status = {0};
    struct original original = {.path = list->path};
    char *draft_path = path_join(directory, ".rest");
    int64_t kept = keep_rest(list, done, gate_add_draft(&gate, draft_path), &original.size);
    fstat(list->fd, &status);
    original.inode = status.st_ino;
    gate_add_original(&gate, &original);

    int result = kept < 0   ? (int)kept
                 : kept > 0 ? gate_replace_original(&gate)
                            : gate_remove_originals(&gate);
    if (result == 0)
        list->left = kept;
    else
        log_error("cannot rewrite %s: %s; no line that is unsent is lost", list->path,
                  gate.error.length > 0 ? gate.error.data : strerror(-result));
    gate_free(&gate);
    free(draft_path);
    return result == 0;
}

bool send_list_shorten(struct send_list *list, struct offline where, int64_t settled)
{
    if (settled == 0 && list->left > 0)
        return true;

    struct ring done = {0};
    int result = find_done(list, where, settled, &done);
    if (result < 0)
        log_error("cannot tell what is left of %s: %s; it still has all its lines", list->path,
                  strerror(-result));
    bool is_shortened = result == 0 && rewrite(list, &done, where.directory);
    ring_free(&done);
    return is_shortened;
}
