#include "outfeed/control/control.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/control/commands.h"
#include "outfeed/control/server.h"
#include "outfeed/inn/inn.h"
#include "outfeed/instance/setup.h"
#include "outfeed/report/display.h"
#include "outfeed/report/metrics.h"
#include "outfeed/report/page.h"
#include "outfeed/report/peering.h"
#include "outfeed/report/troubles.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

/* The process before us may hold the metrics port for this long. */
#define HANDOVER_TIME (5 * SECOND)

struct listener {
    struct server *server;
    char *name;
};

struct control {
    struct control_host host;
    struct listener socket, spare, metrics;
    struct text file_error; /* of the status file */
};

struct control *control_new(struct control_host host)
{
    struct control *control = memory_zeroed(sizeof *control);
    control->host = host;
    return control;
}

void control_free(struct control *control)
{
    if (control == NULL)
        return;
    control_listen(control, NULL, NULL, NULL);
    text_free(&control->file_error);
    free(control);
}

static int add_to_text(const char *bytes, size_t size, void *text)
{
    text_add(text, bytes, size);
    return 0;
}

static enum answer answer_command(void *owner, struct span request, struct request_state *state,
                                  struct text *reply)
{
    struct control *control = owner;
    struct span line;
    if (!span_line(&request, &line))
        return ANSWER_NEEDS_MORE;
    json_t *words = json_loadb(line.data, line.length, 0, NULL);
    json_t *result = commands_run(&control->host, words, state);
    json_decref(words);
    if (result == NULL)
        return ANSWER_LATER;
    json_dump_callback(result, add_to_text, reply, JSON_COMPACT | JSON_REAL_PRECISION(12));
    text_add_string(reply, "\n");
    json_decref(result);
    return ANSWER_GIVEN;
}

static enum answer answer_http(void *owner, struct span request, struct request_state *state,
                               struct text *reply)
{
    (void)state;
    enum metrics_request kind = metrics_parse_http(request, reply);
    if (kind == METRICS_WANTED) {
        json_t *status = commands_status(&((struct control *)owner)->host, NULL, false);
        troubles_add(status, &default_thresholds);
        metrics_reply_http(status, reply);
        json_decref(status);
    }
    return kind == METRICS_INCOMPLETE ? ANSWER_NEEDS_MORE : ANSWER_GIVEN;
}

/* Returns whether a server is to be opened under the name. */
static bool rename_listener(struct listener *listener, const char *name, bool lost)
{
    if (lost || name == NULL || listener->name == NULL || strcmp(name, listener->name) != 0) {
        server_close(listener->server);
        free(listener->name);
        *listener = (struct listener){NULL, name != NULL ? memory_string(name) : NULL};
    }
    return name != NULL && listener->server == NULL;
}

static void listen_locally(struct control *control, struct listener *socket, const char *path)
{
    int result;
    if (rename_listener(socket, path, socket->server != NULL && server_is_lost(socket->server)) &&
        (result = server_open_local(path, answer_command, control, &socket->server)) < 0 &&
        !inn_pathrun_is_gone())
        log_trouble(path, "cannot make the control socket: %s; the feed goes on",
                    strerror(-result));
}

void control_listen(struct control *control, const char *socket_path, const char *spare_path,
                    const char *metrics_listener)
{
    struct listener *metrics = &control->metrics;
    int result;
    listen_locally(control, &control->socket, socket_path);
    listen_locally(control, &control->spare, control->socket.server == NULL ? spare_path : NULL);
    if (rename_listener(metrics, metrics_listener, false) &&
        (result = server_open_tcp(metrics_listener, answer_http, control, &metrics->server)) < 0 &&
        (result != -EADDRINUSE ||
         clock_now() > master_services(control->host.master)->started + HANDOVER_TIME))
        log_trouble(metrics_listener, "cannot listen there for metrics: %s; the feed goes on",
                    strerror(-result));
}

static json_t *control_status(const struct control *control)
{
    json_t *status = commands_status(&control->host, NULL, true);
    troubles_add(status, &default_thresholds);
    return status;
}

void control_log_status(const struct control *control)
{
    struct text table = {0};
    json_t *status = control_status(control);
    display_status(status, &table);
    log_notice("ME snapshot follows in the log file");
    for (struct span rest = text_span(&table), line; span_line(&rest, &line);)
        log_debug(0, "%.*s", SPAN_ARGS(line));
    json_decref(status);
    text_free(&table);
}

static void note_file_error(struct control *control, const char *path, int error)
{
    char *directory = path_directory(path);
    struct text *words = &control->file_error;
    text_format(words, "cannot write %s: %s", path, strerror(-error));
    if (error == -ENOENT)
        text_format(words, "; " MAKE_DIRECTORY_ADVICE, directory);
    else if (error == -EROFS)
        text_format(words, "; a service must have %s in ReadWritePaths= when it starts", directory);
    log_trouble(path, "cannot write the status file: %s", strerror(-error));
    free(directory);
}

const char *control_file_error(const struct control *control)
{
    return control->file_error.data;
}

void control_write_status_file(struct control *control, const char *path)
{
    const struct settings *settings = master_services(control->host.master)->settings;
    char date[LOG_DATE_SIZE];
    log_format_date(date, settings->log_time_format);

    struct text page = {0};
    text_free(&control->file_error);
    json_t *status = control_status(control);
    if (settings->gen_html) {
        const struct peer_services *services = master_services(control->host.master);
        peering_add_months(status, services->store->directory);
        page_format(status, date, &page);
    } else {
        text_format(&page, "Updated: %s\n", date);
        display_status(status, &page);
    }
    int result = file_publish(path, text_span(&page));
    if (result < 0)
        note_file_error(control, path, result);
    json_decref(status);
    text_free(&page);
}
