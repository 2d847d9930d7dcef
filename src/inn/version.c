#include "outfeed/inn/version.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/inn.h"

#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* It prints such as "INN 2.7.3". */
static void ask_innconfval(char *answer, size_t size)
{
    char *program = path_join(inn()->pathbin, "innconfval"),
         *arguments[] = {program, (char *)"-v", NULL};
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) == 0) {
        pid_t child;
        posix_spawn_file_actions_t actions;
        posix_spawn_file_actions_init(&actions);
        posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
        posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
        bool has_started = posix_spawn(&child, program, &actions, NULL, arguments, environ) == 0;
        posix_spawn_file_actions_destroy(&actions);
        close(ends[1]);
        ssize_t count = read(ends[0], answer, size - 1);
        answer[count > 0 ? count : 0] = '\0';
        close(ends[0]);
        if (has_started)
            waitpid(child, NULL, 0);
    }
    free(program);
}

bool inn_is_newer(struct text *warning)
{
    char answer[128] = "";
    if (inn()->present)
        ask_innconfval(answer, sizeof answer);
    char *version = answer + strcspn(answer, "0123456789");
    version[strspn(version, "0123456789.")] = '\0';
    bool is_newer = strverscmp(version, inn_built_version()) > 0;
    if (is_newer)
        text_format(warning,
                    "INN %s is installed, and outfeed was built with INN %s; build it again",
                    version, inn_built_version());
    return is_newer;
}
