#include "outfeed/control/probe.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/loop.h"
#include "outfeed/control/commands.h"
#include "outfeed/control/status.h"
#include "outfeed/feed/dial.h"
#include "outfeed/nntp/rules.h"

struct probe {
    const struct peer_settings *settings;
    struct dial *dial;
    unsigned addresses_tried;
    json_t *steps;
    json_t *reply;
};

static void add_step(struct probe *probe, const char *step, const char *result, const char *text)
{
    json_array_append_new(probe->steps, json_pack("{ss ss so}", "step", step, "result", result,
                                                  "text", status_string(text)));
}

static void finish(struct probe *probe, json_t *reply)
{
    probe->dial = NULL;
    probe->reply = reply;
    loop_quit();
}

static void on_report(void *owner, const struct dial_report *report)
{
    static const char *const results[] = {"ok", "warning", "failed", "ok"};
    struct probe *probe = owner;
    const char *name = probe->settings->name;
    add_step(probe, report->step, results[report->news], report->text);

    if (report->news == DIAL_READY) {
        if (report->terms.reader)
            add_step(probe, "server", "warning", RULES_READER_ADVICE);
        stream_write(report->stream, &(struct iovec){(void *)"QUIT\r\n", 6}, 1);
        stream_close(report->stream);
        finish(probe, commands_success("%s %s", name,
                                       report->terms.reader ? "answers, but may not take a feed"
                                                            : "can be fed"));
    } else if (report->news == DIAL_FAILED &&
               ++probe->addresses_tried < report->facts->address_count) {
        probe->dial =
            dial_start(probe->settings, report->facts->address_index + 1, on_report, probe);
    } else if (report->news == DIAL_FAILED) {
        finish(probe,
               commands_failure("%s cannot be fed: %s: %s", name, report->step, report->text));
    }
}

static void on_timeout(void *owner)
{
    struct probe *probe = owner;
    if (probe->dial == NULL)
        return;
    dial_cancel(probe->dial);
    finish(probe,
           commands_failure("%s cannot be fed: timed out waiting for it", probe->settings->name));
}

json_t *probe_run(const struct peer_settings *settings, int64_t timeout)
{
    struct probe probe = {settings, .steps = json_array()};
    struct timer *timer = timer_new(on_timeout, &probe);
    timer_set(timer, timeout > 0 ? clock_now() + timeout : NEVER);
    probe.dial = dial_start(settings, 0, on_report, &probe);
    loop_run();
    timer_free(timer);
    json_object_set_new(probe.reply, "steps", probe.steps);
    return probe.reply;
}
