#include "outfeed/spool/fetch.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

void fetch_free(struct fetch *fetch)
{
    free((void *)fetch->bytes.data);
    free(fetch->file);
    text_free(&fetch->cause);
}

void fetch_note_file(struct fetch *fetch, const char *path)
{
    if (fetch->file == NULL)
        fetch->file = memory_string(path);
}

enum spool_result fetch_fail(struct fetch *fetch, enum spool_result result, const char *format, ...)
{
    va_list arguments;
    free((void *)fetch->bytes.data);
    fetch->bytes = (struct span){0};
    fetch->finding = FINDING_NOTHING;
    text_clear(&fetch->cause);
    va_start(arguments, format);
    text_format_list(&fetch->cause, format, arguments);
    va_end(arguments);
    return result;
}

enum spool_result fetch_fail_on(struct fetch *fetch, const char *path, int error)
{
    if (error == -ENOENT || error == -ENOTDIR || error == -ENAMETOOLONG)
        return fetch_fail(fetch, SPOOL_GONE, "there is no file %s", path);
    if (error == -ENODATA)
        return fetch_fail(fetch, SPOOL_GONE, "%s is empty, or is no regular file", path);
    if (error == -EFBIG)
        return fetch_fail(fetch, SPOOL_TOO_LARGE, "%s is larger than 128 MB", path);
    return fetch_fail_to_read(fetch, path, error);
}

enum spool_result fetch_fail_to_read(struct fetch *fetch, const char *path, int error)
{
    fetch_fail(fetch, SPOOL_NOT_NOW, "cannot read %s now: %s", path, strerror(-error));
    return fetch_with(error == -ENOENT ? FINDING_NOTHING : FINDING_ERROR, fetch, SPOOL_NOT_NOW);
}

enum spool_result fetch_with(enum finding finding, struct fetch *fetch, enum spool_result result)
{
    fetch->finding = finding;
    return result;
}
