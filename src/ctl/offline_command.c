#include "outfeed/ctl/offline_command.h"

#include "outfeed/base/log.h"
#include "outfeed/control/commands.h"
#include "outfeed/daemon/session.h"
#include "outfeed/report/result.h"

#include <errno.h>
#include <string.h>

struct command {
    const json_t *request;
    struct request_state state;
    json_t *reply;
};

static bool step(struct session *session)
{
    struct command *command = session->owner;
    command->reply =
        commands_run(&(struct control_host){.master = session->master, .scanner = session->scanner},
                     command->request, &command->state);
    return command->reply != NULL;
}

json_t *offline_command_run(const struct options *options, struct setup *setup,
                            const json_t *request)
{
    struct store *store = NULL;
    int result = setup_become_owner(setup);
    if (result == 0)
        result = store_open(setup->backlog_directory, &store);
    if (result != 0)
        return result_failure("the daemon is down, and %s cannot be used: %s%s",
                              setup->backlog_directory, strerror(-result),
                              result == -EACCES ? "; only root and the news user may" : "");

    /* Nothing is sent, so nothing must be dropped for want of that. */
    setup->settings->defaults.no_backlog = false;
    for (size_t i = 0; i < setup->settings->peer_count; i++)
        setup->settings->peers[i]->no_backlog = false;

    struct command command = {request};
    bool is_drop = span_starts(span_of(json_string_value(json_array_get(request, 0))), "drop");
    log_to_syslog(setup->settings->syslog_name);
    log_to_stderr(false);
    session_run(&(struct session){.options = options,
                                  .setup = setup,
                                  .store = store,
                                  .sends = false,
                                  .reads_input = is_drop,
                                  .step = step,
                                  .stopped = NULL,
                                  .owner = &command});
    log_to_stderr(true);
    store_close(store);
    return command.reply != NULL ? command.reply : result_failure("interrupted");
}
