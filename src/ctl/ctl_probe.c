#include "outfeed/ctl/ctl_probe.h"

#include "outfeed/config/address.h"
#include "outfeed/config/keys.h"
#include "outfeed/ctl/probe.h"
#include "outfeed/report/layout.h"
#include "outfeed/report/result.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum {
    NNTP_PORT = 119,
    NNTPS_PORT = 563,
};

/* The peers of -y are in no file, but their daemon knows them. */
static const struct peer_settings *learn_peer(struct settings *settings, const json_t *known)
{
    if (field_text(known, "host")[0] == '\0')
        return NULL;
    struct peer_settings *peer = settings_add_peer(settings, field_text(known, "name"));
    peer->ip_name = (char *)field_text(known, "host");
    peer->port_number = field_integer(known, "port");
    return peer;
}

/* The entry into which a new peer is to be funnelled. */
static const char *find_funnel(const struct ctl *ctl)
{
    for (size_t i = 0; i < ctl->meant.count; i++) {
        const struct instance *instance = instances_at(&ctl->meant, i);
        if (instance->site != NULL && instance->setup->role.sole_peer == NULL)
            return instance->site;
    }
    return "innfeed!";
}

static json_t *suggest_lines(const struct ctl *ctl, const struct peer_settings *peer, bool is_usual)
{
    const char *config = instances_at(&ctl->meant, 0)->setup->config;
    struct text entry = {0};
    char *name = memory_string(peer->ip_name);
    for (char *colon = name; (colon = strchr(colon, ':')) != NULL;)
        *colon = '-';
    text_format(&entry, "peer %s {\n    ip-name: \"%s\"\n", name, peer->ip_name);
    if (!is_usual)
        text_format(&entry, "    port-number: %d\n", (int)peer->port_number);
    if (peer->tls == TLS_IMPLICIT)
        text_add_string(&entry, "    tls: implicit\n");
    json_t *lines = json_pack(
        "{so so so}", "config_file", field_printable(config != NULL ? config : "outfeed.conf"),
        "config", json_sprintf("%s}\n", entry.data), "newsfeeds",
        json_sprintf("%s:*,!control,!control.*,!junk,!local.*:Tm:%s\n", name, find_funnel(ctl)));
    text_free(&entry);
    free(name);
    return lines;
}

/* A stranger gets the default settings, but no login and no certificate. */
static json_t *probe_host(struct ctl *ctl, const struct settings *settings, const char *address)
{
    struct peer_settings peer = settings->defaults;
    struct span host;
    peer.port_number = peer.port_number > 0 ? peer.port_number : NNTP_PORT;
    char *name = address_split(span_of(address), &host, &peer.port_number)
                     ? memory_substring(host.data, host.length)
                     : NULL;
    if (name == NULL || !key_parse(key_find("ip-name"), name, &peer)) {
        free(name);
        return ctl_misuse("%.60s is no peer, and no HOST or HOST:PORT", address);
    }
    peer.name = name;
    peer.username = peer.password = peer.password_file = peer.tls_certificate = peer.tls_key = NULL;
    peer.tls = peer.port_number == NNTPS_PORT ? TLS_IMPLICIT : peer.tls;
    json_t *reply = probe_run(&peer, ctl->timeout);
    if (json_array_size(json_object_get(reply, "steps")) > 1)
        json_object_set_new(
            reply, "lines_to_add",
            suggest_lines(ctl, &peer, peer.port_number == settings->defaults.port_number));
    free(name);
    return reply;
}

/* A single word is more likely a slip in a peer's name. */
static bool is_like_host(const char *name)
{
    return strpbrk(name, ".:") != NULL || strcasecmp(name, "localhost") == 0;
}

json_t *ctl_probe(struct ctl *ctl)
{
    const char *name = ctl->arguments[0];
    const struct peer_settings *peer = NULL;
    for (size_t i = 0; i < ctl->meant.count && peer == NULL; i++)
        peer = settings_find_peer(instances_at(&ctl->meant, i)->setup->settings, name);
    struct ring found = {0};
    struct settings *settings = instances_at(&ctl->meant, 0)->setup->settings;
    json_t *statuses = peer == NULL ? ctl_statuses(ctl, name, &found) : NULL, *reply;
    if (peer == NULL)
        peer = learn_peer(settings,
                          json_array_get(json_object_get(json_array_get(statuses, 0), "peers"), 0));
    if (peer == NULL && settings->dynamic_peers && strchr(name, ':') == NULL)
        peer = settings_add_peer(settings, name);
    if (peer != NULL)
        reply = probe_run(peer, ctl->timeout);
    else if (is_like_host(name) && settings->report.errors == 0)
        reply = probe_host(ctl, settings, name);
    else
        reply = ctl_explain_absence(ctl, name);
    json_decref(statuses);
    ring_free(&found);
    return reply;
}

void ctl_show_probe(const json_t *reply, struct text *out)
{
    const json_t *step, *lines = json_object_get(reply, "lines_to_add");
    size_t index;
    json_array_foreach(json_object_get(reply, "steps"), index, step)
        text_format(out, "%-12s %-7s %s\n", field_text(step, "step"), field_text(step, "result"),
                    field_text(step, "text"));
    if (field_text(reply, "not_tested")[0] != '\0')
        layout_wrap(out, 0, "Not tested: %s.", field_text(reply, "not_tested"));
    if (lines != NULL)
        text_format(out,
                    "\nTo feed it, add this to %s:\n\n%s\n"
                    "and this to newsfeeds, with the groups that it is to get:\n\n%s\n"
                    "Then run `ctlinnd reload newsfeeds outfeed` and `ctloutfeed reload`.\n",
                    field_text(lines, "config_file"), field_text(lines, "config"),
                    field_text(lines, "newsfeeds"));
}
