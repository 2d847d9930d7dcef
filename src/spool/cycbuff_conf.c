#include "outfeed/spool/cycbuff_conf.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"

#include <ctype.h>
#include <fcntl.h>
#include <stdlib.h>

enum {
    SIZE_LIMIT = 16 * 1024 * 1024
};

/* Only a '#' that starts an entry is a comment. A backslash that ends a line takes all the white
 * space behind it along. */
static void join_lines(struct span rest, struct text *entries)
{
    while (rest.length > 0) {
        struct span line = span_cut(&rest, '\n');
        if (span_starts(line, "#"))
            continue;
        while (line.length > 0 && line.data[line.length - 1] == '\\') {
            text_add(entries, line.data, line.length - 1);
            while (rest.length > 0 && isspace((unsigned char)rest.data[0]))
                rest = span_after(rest, 1);
            line = span_cut(&rest, '\n');
        }
        text_format(entries, "%.*s\n", SPAN_ARGS(line));
    }
}

void cycbuff_conf_load(struct cycbuff_conf *conf)
{
    struct text content = {0};
    conf->path = path_join(inn()->pathetc, "cycbuff.conf");
    conf->error = file_load(AT_FDCWD, conf->path, SIZE_LIMIT, &content);
    join_lines(text_span(&content), &conf->entries);
    conf->rest = text_span(&conf->entries);
    text_free(&content);
}

void cycbuff_conf_free(struct cycbuff_conf *conf)
{
    text_free(&conf->entries);
    free(conf->path);
}

/* The entries that matter are "cycbuff:NAME:PATH:SIZE". */
bool cycbuff_conf_next(struct cycbuff_conf *conf, struct span *name, struct span *path)
{
    for (struct span line; span_line(&conf->rest, &line);) {
        bool is_buffer = span_is(span_cut(&line, ':'), "cycbuff");
        *name = span_cut(&line, ':');
        *path = span_cut(&line, ':');
        if (is_buffer && name->length <= CYCBUFF_NAME_SIZE && path->length > 0)
            return true;
    }
    return false;
}

bool cycbuff_conf_is_in_force(const struct cycbuff_conf *conf)
{
    struct stat file, pid_file;
    char *pid_path = path_join(inn()->pathrun, INND_PID_FILE);
    bool is_in_force =
        stat(conf->path, &file) == 0 && stat(pid_path, &pid_file) == 0 &&
        (pid_file.st_mtime != file.st_ctime ? pid_file.st_mtime > file.st_ctime
                                            : pid_file.st_mtim.tv_nsec >= file.st_ctim.tv_nsec);
    free(pid_path);
    return is_in_force;
}
