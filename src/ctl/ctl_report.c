#include "outfeed/ctl/ctl_report.h"

#include "outfeed/report/layout.h"
#include "outfeed/report/peering.h"
#include "outfeed/report/result.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum {
    LEAST_NAME_WIDTH = 10
};

/* Gives NULL, or the failure. */
static json_t *load_instance(struct ctl *ctl, struct instance *instance, const char *peer,
                             struct peerings *peerings)
{
    const struct setup *setup = instance->setup;
    for (size_t i = 0; i < setup->settings->peer_count; i++) {
        const char *name = setup->settings->peers[i]->name;
        if (peer == NULL || strcasecmp(peer, name) == 0)
            peerings_add_peer(peerings, name);
    }
    const char *path = ctl_synced_directory(ctl, instance);
    int directory = path != NULL ? open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (directory < 0)
        return path == NULL || errno == ENOENT ? NULL : result_failure("cannot read %s: %m", path);
    peerings_load(peerings, directory, setup->instance, peer);
    close(directory);
    return NULL;
}

json_t *ctl_report(struct ctl *ctl)
{
    const char *peer = ctl->arguments[0];
    struct peerings peerings = {0};
    int64_t since = clock_now() - (MONTH_DAYS - 1) * DAY;
    json_t *reply = ctl_read_moment("--since", ctl->flags[FLAG_SINCE], false, &since);
    for (size_t i = 0; i < ctl->meant.count && reply == NULL; i++)
        reply = load_instance(ctl, instances_at(&ctl->meant, i), peer, &peerings);
    if (reply == NULL && peer != NULL && !peerings_have(&peerings, peer))
        reply = ctl_explain_absence(ctl, peer);
    if (reply == NULL && peer != NULL)
        peerings_add_peer(&peerings, peer);
    if (reply == NULL)
        reply = peerings_report(&peerings, year_day_of(since), peer != NULL);
    peerings_free(&peerings);
    return reply;
}

/* ---- For people ---- */

static void add_heading(const char *first, int width, struct text *out)
{
    text_format(out, "%-*s %7s %6s %6s %5s %5s %5s %5s %6s\n", width, first, "OFFERED", "ACC",
                "VOLUME", "REJ", "MISS", "DROP", "DOWN", "DELAY");
}

static void add_row(const char *name, int width, const json_t *row, struct text *out)
{
    char cell[CELL_SIZE];
    bool has_offers = field_integer(row, "offered") > 0;
    text_format(out, "%-*s %7s", width, name, layout_count(cell, field_number(row, "offered"), 7));
    text_format(out, " %6s",
                has_offers ? layout_share(cell, field_number(row, "accepted_share")) : "-");
    text_format(out, " %6s", layout_bytes(cell, field_number(row, "accepted_bytes")));
    static const enum count shown[] = {COUNT_REJECTED, COUNT_MISSING, COUNT_DROPPED};
    for (size_t i = 0; i < COUNT_OF(shown); i++)
        text_format(out, " %5s", layout_count(cell, field_number(row, count_names[shown[i]]), 5));
    text_format(out, " %5s",
                field_integer(row, "down_seconds") > 0
                    ? layout_duration(cell, field_number(row, "down_seconds"))
                    : "-");
    text_format(out, " %6s\n",
                has_offers ? layout_delay(cell, field_number(row, "usual_delay_seconds")) : "-");
}

static void add_groups(const json_t *peer, struct text *out)
{
    const json_t *groups = json_object_get(peer, "rejected_groups"), *group;
    size_t index;
    if (json_array_size(groups) > 0)
        text_add_string(out, "\nIt rejects most in these groups:\n");
    json_array_foreach(groups, index, group) text_format(
        out, "%9.0f %s%s\n", field_number(group, "rejected"), field_text(group, "group"),
        field_flag(group, "accepts_others") ? ", where it accepts others" : "");
    if (field_text(peer, "pattern")[0] != '\0')
        text_format(out, "To stop offering them, add this to its patterns in newsfeeds:\n    %s\n",
                    field_text(peer, "pattern"));
}

static void add_periods(const json_t *peer, const json_t *periods, struct text *out)
{
    const json_t *period;
    size_t index;
    add_heading(json_object_get(peer, "days") != NULL ? "DAY" : "MONTH", LEAST_NAME_WIDTH, out);
    json_array_foreach(periods, index, period)
        add_row(field_text(period, "date"), LEAST_NAME_WIDTH, period, out);
    add_row("in all", LEAST_NAME_WIDTH, peer, out);
    add_groups(peer, out);
}

void ctl_show_report(const json_t *reply, struct text *out)
{
    const json_t *peers = json_object_get(reply, "peers"), *peer = json_array_get(peers, 0),
                 *days = json_object_get(peer, "days"),
                 *periods = days != NULL ? days : json_object_get(peer, "months");
    size_t index;
    int width = LEAST_NAME_WIDTH;
    if (peers == NULL)
        return;
    text_format(out, "%s since %s\n\n", periods != NULL ? field_text(peer, "name") : "Each peer",
                field_text(reply, "since"));
    if (periods != NULL) {
        add_periods(peer, periods, out);
        return;
    }
    json_array_foreach(peers, index, peer) width =
        (int)max64(width, (int64_t)strlen(field_text(peer, "name")));
    add_heading("PEER", width, out);
    json_array_foreach(peers, index, peer) add_row(field_text(peer, "name"), width, peer, out);
}
