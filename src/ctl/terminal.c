#include "outfeed/ctl/terminal.h"

#include "outfeed/base/text.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

enum {
    COLUMN_LIMIT = 1000
};

static struct termios original;
static bool is_listening;

struct terminal_size terminal_size(void)
{
    struct winsize size = {0};
    int64_t columns = 0;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0)
        return (struct terminal_size){size.ws_row, size.ws_col};
    const char *named = getenv("COLUMNS");
    bool is_named = named != NULL && span_number(span_of(named), 10, &columns);
    return (struct terminal_size){.columns = is_named ? (int)min64(columns, COLUMN_LIMIT) : 0};
}

static void restore(void)
{
    tcsetattr(STDIN_FILENO, TCSANOW, &original);
}

static void restore_and_end(int number)
{
    restore();
    raise(number);
}

void terminal_listen(void)
{
    /* A job in the background would be stopped for touching the terminal. */
    is_listening = tcgetattr(STDIN_FILENO, &original) == 0 &&
                   (tcgetpgrp(STDIN_FILENO) < 0 || tcgetpgrp(STDIN_FILENO) == getpgrp());
    if (!is_listening)
        return;
    struct termios direct = original;
    direct.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    direct.c_cc[VMIN] = 1;
    direct.c_cc[VTIME] = 0;
    struct sigaction action = {.sa_handler = restore_and_end, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGQUIT, &action, NULL);
    atexit(restore);
    tcsetattr(STDIN_FILENO, TCSANOW, &direct);
}

bool terminal_wait(int64_t time)
{
    for (int64_t end = clock_now() + time, now; (now = clock_now()) < end;) {
        struct pollfd input = {is_listening ? STDIN_FILENO : -1, POLLIN, 0};
        char key = 0;
        if (poll(&input, 1, (int)((end - now) / MILLISECOND) + 1) > 0)
            is_listening = read(STDIN_FILENO, &key, 1) == 1;
        if (key == 'q' || key == 'Q')
            return false;
    }
    return true;
}
