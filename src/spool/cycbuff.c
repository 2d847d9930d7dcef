#include "outfeed/spool/cycbuff.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    CONFIG_LIMIT = 16 * 1024 * 1024,
    NUMBER_SIZE = 16, /* hex digits */
    OLD_BLOCK_SIZE = 512,
};

struct head {
    char magic[8], name[16], path[64];
    char size[NUMBER_SIZE], free[NUMBER_SIZE], updated[NUMBER_SIZE], cycle[NUMBER_SIZE];
    char meta_name[16], meta_order[NUMBER_SIZE], is_current[8];
    char block_size[NUMBER_SIZE];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* for adding */
static _Atomic(const struct cycbuff *) buffers;          /* the latest first */

const struct cycbuff *cycbuff_find(const char *name)
{
    const struct cycbuff *buffer = buffers;
    while (buffer != NULL && strcmp(buffer->name, name) != 0)
        buffer = buffer->next;
    return buffer;
}

static int64_t number_in(const char field[NUMBER_SIZE])
{
    int64_t number = 0;
    span_number((struct span){field, strnlen(field, NUMBER_SIZE)}, 16, &number);
    return number;
}

static int64_t block_size_in(const struct head *head)
{
    if (memcmp(head->magic, "CBuf3", sizeof "CBuf3") == 0)
        return OLD_BLOCK_SIZE;
    return memcmp(head->magic, "CBuf4", sizeof "CBuf4") == 0 ? number_in(head->block_size) : 0;
}

static bool read_head(const struct cycbuff *buffer, struct head *head, struct fetch *fetch)
{
    *head = (struct head){0};
    ssize_t count =
        buffer->fd >= 0 ? file_read_at(buffer->fd, (char *)head, sizeof *head, 0) : -errno;
    if (count < 0)
        fetch_fail(fetch, SPOOL_NOT_NOW, "cannot read %s now: %s", buffer->path,
                   strerror((int)-count));
    else if (block_size_in(head) < OLD_BLOCK_SIZE || block_size_in(head) > UINT16_MAX ||
             strncmp(head->name, buffer->name, sizeof head->name) != 0)
        fetch_fail(fetch, SPOOL_NOT_NOW, "%s has not been set up by innd as the cyclic buffer %s",
                   buffer->path, buffer->name);
    else
        return true;
    return false;
}

bool cycbuff_read_state(const struct cycbuff *buffer, struct cycbuff_state *state,
                        struct fetch *fetch)
{
    struct head head;
    if (!read_head(buffer, &head, fetch))
        return false;
    *state = (struct cycbuff_state){.cycle = number_in(head.cycle),
                                    .free = number_in(head.free),
                                    .updated = number_in(head.updated)};
    return true;
}

/* A buffer that it replaces may be in use, so that keeps its descriptor, but not its file. */
static const struct cycbuff *add(struct cycbuff opened, const struct cycbuff *replaced)
{
    pthread_mutex_lock(&lock);
    const struct cycbuff *latest = cycbuff_find(opened.name);
    if (latest == replaced) {
        opened.next = buffers;
        opened.path = memory_string(opened.path);
        buffers = latest = memcpy(memory_zeroed(sizeof opened), &opened, sizeof opened);
        if (replaced != NULL) {
            dup3(opened.fd, replaced->fd, O_CLOEXEC);
            dup3(opened.fd, replaced->bulk_fd, O_CLOEXEC);
        }
    } else {
        close(opened.fd); /* another thread was faster */
        close(opened.bulk_fd);
    }
    pthread_mutex_unlock(&lock);
    return latest;
}

static bool open_for_bulk(struct cycbuff *buffer, struct fetch *fetch)
{
    buffer->bulk_fd = open(buffer->path, O_RDONLY | O_CLOEXEC);
    if (buffer->bulk_fd < 0)
        fetch_fail(fetch, SPOOL_NOT_NOW, "cannot read %s now: %s", buffer->path, strerror(errno));
    else
        posix_fadvise(buffer->bulk_fd, 0, 0, POSIX_FADV_RANDOM);
    return buffer->bulk_fd >= 0;
}

static const struct cycbuff *open_file(struct span name, struct span path, struct fetch *fetch)
{
    struct cycbuff opened = {.path = memory_substring(path.data, path.length)};
    struct head head;
    memcpy(opened.name, name.data, name.length);
    fetch_note_file(fetch, opened.path);
    const struct cycbuff *buffer = cycbuff_find(opened.name);
    if (buffer == NULL || !file_is_named(buffer->fd, AT_FDCWD, opened.path)) {
        opened.fd = open(opened.path, O_RDONLY | O_CLOEXEC);
        bool is_sound = read_head(&opened, &head, fetch);
        opened.size = number_in(head.size);
        opened.block_size = block_size_in(&head);
        is_sound = is_sound && open_for_bulk(&opened, fetch);
        buffer = is_sound ? add(opened, buffer) : NULL;
        if (!is_sound && opened.fd >= 0)
            close(opened.fd);
    }
    free(opened.path);
    return buffer;
}

/* ---- cycbuff.conf ---- */

static char *config_path(void)
{
    return path_join(inn()->pathetc, "cycbuff.conf");
}

/* Leaves out the comments, and joins the lines that a backslash continues. */
static int load_config(const char *path, struct text *entries)
{
    struct text content = {0};
    int result = file_load(AT_FDCWD, path, CONFIG_LIMIT, &content);
    text_add_string(&content, "\n");
    for (struct span rest = text_span(&content), line; span_line(&rest, &line);) {
        line = span_trim(span_cut(&line, '#'));
        bool goes_on = span_strip_suffix(&line, "\\");
        text_format(entries, "%.*s%s", SPAN_ARGS(line), goes_on ? "" : "\n");
    }
    text_free(&content);
    return result;
}

/* Takes the next "cycbuff:NAME:PATH:SIZE" off `rest`. */
static bool next_buffer(struct span *rest, struct span *name, struct span *path)
{
    for (struct span line; span_line(rest, &line);) {
        bool is_buffer = span_is(span_cut(&line, ':'), "cycbuff");
        *name = span_cut(&line, ':');
        *path = span_cut(&line, ':');
        if (is_buffer && name->length <= CYCBUFF_NAME_SIZE && path->length > 0)
            return true;
    }
    return false;
}

/* innd reads the file only as it starts. */
static bool innd_has_read(const char *path)
{
    struct stat config, pid_file;
    char *pid_path = path_join(inn()->pathrun, "innd.pid");
    bool is_newer = stat(path, &config) == 0 && stat(pid_path, &pid_file) == 0 &&
                    pid_file.st_mtime > config.st_ctime;
    free(pid_path);
    return is_newer;
}

const struct cycbuff *cycbuff_open(const char *name, struct fetch *fetch, enum spool_result *result)
{
    struct text entries = {0};
    char *config = config_path();
    int error = load_config(config, &entries);
    struct span rest = text_span(&entries), listed, path;
    bool is_listed = false;
    while (!is_listed && next_buffer(&rest, &listed, &path))
        is_listed = span_is(listed, name);

    const struct cycbuff *buffer = is_listed ? open_file(listed, path, fetch) : NULL;
    *result = SPOOL_NOT_NOW;
    if (!is_listed && error < 0)
        fetch_fail(fetch, *result, "cannot read %s now: %s", config, strerror(-error));
    else if (!is_listed)
        *result = fetch_fail(fetch, innd_has_read(config) ? SPOOL_GONE : SPOOL_NOT_NOW,
                             "%s has no buffer %s", config, name);
    text_free(&entries);
    free(config);
    return buffer;
}

void cycbuff_open_all(void)
{
    struct text entries = {0};
    struct fetch unheard = {0};
    char *config = config_path();
    load_config(config, &entries);
    for (struct span rest = text_span(&entries), name, path; next_buffer(&rest, &name, &path);) {
        char *known = memory_substring(name.data, name.length);
        if (cycbuff_find(known) == NULL)
            open_file(name, path, &unheard);
        free(known);
    }
    fetch_free(&unheard);
    text_free(&entries);
    free(config);
}

void cycbuff_close_all(void)
{
    while (buffers != NULL) {
        const struct cycbuff *buffer = buffers;
        buffers = buffer->next;
        close(buffer->fd);
        close(buffer->bulk_fd);
        free(buffer->path);
        free((void *)buffer);
    }
}
