#include "outfeed/spool/absence.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool has_names(const char *path)
{
    DIR *listing = opendir(path);
    int names = 0;
    while (listing != NULL && names < 3 && readdir(listing) != NULL)
        names++;
    if (listing != NULL)
        closedir(listing);
    return names == 3;
}

/* `directory` starts as the file's path, and is cut to the nearest name on it that exists. A file's
 * own directory is empty whenever its articles have expired. One above that is taken for a mount
 * point if it is a link, or a whole class or hierarchy. */
static bool is_away(const char *top, char *directory)
{
    struct stat status;
    size_t top_length = strlen(top);
    int steps = 0;
    for (; strlen(directory) > top_length && lstat(directory, &status) < 0; steps++)
        *strrchr(directory, '/') = '\0';
    if (strlen(directory) <= top_length)
        return !has_names(top);
    if (S_ISLNK(status.st_mode) && stat(directory, &(struct stat){0}) < 0)
        return steps > 0;
    bool may_be_mounted =
        S_ISLNK(status.st_mode) || strchr(directory + top_length + 1, '/') == NULL;
    return steps > 1 && may_be_mounted && !has_names(directory);
}

enum spool_result absence_explain(struct fetch *fetch, const char *top, const char *path, int error)
{
    char *directory = memory_string(path);
    enum spool_result result =
        (error == -ENOENT || error == -ENOTDIR) &&
                (is_away(top, directory) || absence_is_over(path))
            ? fetch_fail(fetch, SPOOL_NOT_NOW, "the spool %s is empty or unreadable", directory)
            : fetch_fail_on(fetch, path, error);
    free(directory);
    return result;
}

bool absence_is_over(const char *path)
{
    return access(path, F_OK) == 0;
}
