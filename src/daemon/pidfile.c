#include "outfeed/daemon/pidfile.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/base/process.h"
#include "outfeed/inn/inn.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void pidfile_write(const char *path, pid_t pid)
{
    char *content = memory_format("%ld\n", (long)pid);
    int result = file_publish(path, span_of(content));
    if (result < 0 && !inn_pathrun_is_gone())
        log_trouble(path, "cannot write the pid file: %s", strerror(-result));
    free(content);
}

bool pidfile_names(const char *path, pid_t pid)
{
    return process_read_pid(AT_FDCWD, path) == pid;
}

void pidfile_remove(const char *path, pid_t pid)
{
    if (pidfile_names(path, pid))
        unlink(path);
}
