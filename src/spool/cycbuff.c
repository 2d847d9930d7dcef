#include "outfeed/spool/cycbuff.h"

#include "outfeed/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAGIC "CBuf" /* and a digit */

enum {
    NUMBER_SIZE = 16, /* hex digits */
    OLD_BLOCK_SIZE = 512,
};

struct head {
    char magic[8], name[16], path[64];
    char size[NUMBER_SIZE], free[NUMBER_SIZE], updated[NUMBER_SIZE], cycle[NUMBER_SIZE];
    char meta_name[16], meta_order[NUMBER_SIZE], is_current[8];
    char block_size[NUMBER_SIZE];
};

/* A file that may be the buffer. */
struct candidate {
    char *path;
    int fd;
    struct head head;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* for changing them */
static _Atomic(struct cycbuff *) buffers;

const struct cycbuff *cycbuff_find(const char *name)
{
    const struct cycbuff *buffer = buffers;
    while (buffer != NULL && (buffer->is_forgotten || strcmp(buffer->name, name) != 0))
        buffer = buffer->next;
    return buffer;
}

/* ---- The head ---- */

static int64_t number_in(const char field[NUMBER_SIZE])
{
    int64_t number = 0;
    span_number((struct span){field, strnlen(field, NUMBER_SIZE)}, 16, &number);
    return number;
}

static int64_t block_size_in(const struct head *head)
{
    if (memcmp(head->magic, MAGIC "3", sizeof(MAGIC "3")) == 0)
        return OLD_BLOCK_SIZE;
    return memcmp(head->magic, MAGIC "4", sizeof(MAGIC "4")) == 0 ? number_in(head->block_size) : 0;
}

static bool read_head(int fd, const char *path, const char *name, struct head *head,
                      struct fetch *fetch)
{
    *head = (struct head){0};
    ssize_t count = fd >= 0 ? file_read_at(fd, (char *)head, sizeof *head, 0) : -errno;
    bool is_known = block_size_in(head) >= OLD_BLOCK_SIZE && block_size_in(head) <= UINT16_MAX;
    if (count < 0) {
        fetch_fail_to_read(fetch, path, (int)count);
    } else if (!is_known && head->magic[0] != '\0') {
        fetch_fail(fetch, SPOOL_NOT_NOW, "%s is in no format of CNFS that outfeed knows", path);
        fetch_with(FINDING_FOREIGN, fetch, SPOOL_NOT_NOW);
    } else if (!is_known || strncmp(head->name, name, sizeof head->name) != 0) {
        fetch_fail(fetch, SPOOL_NOT_NOW, "%s has not been set up by innd as the cyclic buffer %s",
                   path, name);
    } else {
        return true;
    }
    return false;
}

static bool has_shape_of(const struct cycbuff *buffer, const struct head *head)
{
    return buffer->size == number_in(head->size) && buffer->block_size == block_size_in(head);
}

bool cycbuff_read_state(const struct cycbuff *buffer, struct cycbuff_state *state,
                        struct fetch *fetch)
{
    struct head head;
    if (!read_head(buffer->fd, buffer->path, buffer->name, &head, fetch))
        return false;
    *state = (struct cycbuff_state){.cycle = number_in(head.cycle),
                                    .free = number_in(head.free),
                                    .updated = number_in(head.updated)};
    if (!has_shape_of(buffer, &head))
        fetch_fail(fetch, SPOOL_NOT_NOW, "%s has changed its size", buffer->path);
    return has_shape_of(buffer, &head);
}

/* ---- The list ---- */

/* Other threads may be reading, so it keeps its descriptors, but lets go of its file. */
static void forget(struct cycbuff *buffer)
{
    buffer->is_forgotten = true;
    int empty = open("/dev/null", O_RDONLY | O_CLOEXEC);
    if (empty < 0)
        return;
    dup3(empty, buffer->fd, O_CLOEXEC);
    dup3(empty, buffer->bulk_fd, O_CLOEXEC);
    close(empty);
}

/* A buffer that is as it was gets its old struct back, so that the list does not grow with each
 * start of innd. */
static const struct cycbuff *adopt(const char *name, const struct candidate *file, int bulk_fd)
{
    struct cycbuff *chosen = NULL;
    pthread_mutex_lock(&lock);
    for (struct cycbuff *buffer = buffers; buffer != NULL; buffer = buffer->next) {
        if (strcmp(buffer->name, name) != 0)
            continue;
        if (strcmp(buffer->path, file->path) == 0 && has_shape_of(buffer, &file->head))
            chosen = buffer;
        else if (!buffer->is_forgotten)
            forget(buffer);
    }
    if (chosen != NULL) {
        dup3(file->fd, chosen->fd, O_CLOEXEC);
        dup3(bulk_fd, chosen->bulk_fd, O_CLOEXEC);
        close(file->fd);
        close(bulk_fd);
        chosen->is_forgotten = false;
    } else {
        chosen = memory_zeroed(sizeof *chosen);
        *chosen = (struct cycbuff){.next = buffers,
                                   .path = memory_string(file->path),
                                   .fd = file->fd,
                                   .bulk_fd = bulk_fd,
                                   .size = number_in(file->head.size),
                                   .block_size = block_size_in(&file->head)};
        memcpy(chosen->name, name, strlen(name));
        buffers = chosen;
    }
    pthread_mutex_unlock(&lock);
    return chosen;
}

void cycbuff_forget_all(void)
{
    pthread_mutex_lock(&lock);
    for (struct cycbuff *buffer = buffers; buffer != NULL; buffer = buffer->next)
        forget(buffer);
    pthread_mutex_unlock(&lock);
}

void cycbuff_close_all(void)
{
    while (buffers != NULL) {
        struct cycbuff *buffer = buffers;
        buffers = buffer->next;
        close(buffer->fd);
        close(buffer->bulk_fd);
        free(buffer->path);
        free(buffer);
    }
}

/* ---- Opening ---- */

/* It is to be dropped either way. */
static bool open_candidate(struct candidate *file, const char *name, struct span path,
                           struct fetch *fetch)
{
    file->path = memory_substring(path.data, path.length);
    fetch_note_file(fetch, file->path);
    file->fd = open(file->path, O_RDONLY | O_CLOEXEC);
    return read_head(file->fd, file->path, name, &file->head, fetch);
}

static void drop_candidate(struct candidate *file)
{
    if (file->fd >= 0)
        close(file->fd);
    free(file->path);
}

/* A buffer's head has the path under which innd last wrote to it. So a copy that is listed ahead of
 * innd's restart names the file that innd is still using. */
static void prefer_original(struct candidate *file, const char *name)
{
    struct span path = {file->head.path, strnlen(file->head.path, sizeof file->head.path)};
    if (span_is(path, file->path))
        return;
    struct candidate original;
    struct fetch unheard = {0};
    if (open_candidate(&original, name, path, &unheard) &&
        number_in(original.head.updated) >= number_in(file->head.updated)) {
        struct candidate copy = *file;
        *file = original;
        original = copy;
    }
    drop_candidate(&original);
    fetch_free(&unheard);
}

static const struct cycbuff *open_listed(const struct cycbuff_conf *conf, const char *name,
                                         struct span path, struct fetch *fetch)
{
    struct candidate file;
    const struct cycbuff *buffer = NULL;
    if (open_candidate(&file, name, path, fetch)) {
        if (!cycbuff_conf_is_in_force(conf))
            prefer_original(&file, name);
        int bulk_fd = open(file.path, O_RDONLY | O_CLOEXEC);
        if (bulk_fd < 0) {
            fetch_fail_to_read(fetch, file.path, -errno);
        } else {
            posix_fadvise(bulk_fd, 0, 0, POSIX_FADV_RANDOM);
            buffer = adopt(name, &file, bulk_fd);
            file.fd = -1;
        }
    }
    drop_candidate(&file);
    return buffer;
}

const struct cycbuff *cycbuff_open(const char *name, struct fetch *fetch, enum spool_result *result)
{
    struct cycbuff_conf conf = {0};
    struct span listed, path;
    bool is_listed = false;
    cycbuff_conf_load(&conf);
    while (!is_listed && cycbuff_conf_next(&conf, &listed, &path))
        is_listed = span_is(listed, name);

    const struct cycbuff *buffer = is_listed ? open_listed(&conf, name, path, fetch) : NULL;
    *result = SPOOL_NOT_NOW;
    if (!is_listed && conf.error < 0)
        fetch_fail_to_read(fetch, conf.path, conf.error);
    else if (!is_listed)
        *result = fetch_fail(fetch, cycbuff_conf_is_in_force(&conf) ? SPOOL_GONE : SPOOL_NOT_NOW,
                             "%s has no buffer %s", conf.path, name);
    cycbuff_conf_free(&conf);
    return buffer;
}

void cycbuff_open_all(void)
{
    struct cycbuff_conf conf = {0};
    struct fetch unheard = {0};
    cycbuff_conf_load(&conf);
    for (struct span listed, path; cycbuff_conf_next(&conf, &listed, &path);) {
        char *name = memory_substring(listed.data, listed.length);
        if (cycbuff_find(name) == NULL)
            open_listed(&conf, name, path, &unheard);
        free(name);
    }
    fetch_free(&unheard);
    cycbuff_conf_free(&conf);
}

bool cycbuff_find_new(struct text *path)
{
    struct cycbuff_conf conf = {0};
    struct fetch unheard = {0};
    cycbuff_conf_load(&conf);
    for (struct span name, listed; path->length == 0 && cycbuff_conf_next(&conf, &name, &listed);) {
        struct candidate file;
        open_candidate(&file, "", listed, &unheard);
        if (file.fd >= 0 && file.head.magic[0] == '\0')
            text_add_string(path, file.path);
        drop_candidate(&file);
    }
    fetch_free(&unheard);
    cycbuff_conf_free(&conf);
    return path->length > 0;
}
