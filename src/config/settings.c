#include "outfeed/config/settings.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/config/keys.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/config/proxy.h"
#include "outfeed/config/syntax.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum {
    PEER_LIMIT = 10000,
    CREDENTIAL_LIMIT = 496, /* what fits in an AUTHINFO command of 512 bytes */
};

#define COMMAND_LINE "command line"
#define GUEST_IDLE_TIME (10 * SECOND)

struct loader {
    struct settings *settings;
    char *directory; /* of the configuration file */
    const struct setting_override *overrides;
    size_t override_count;
    struct table peers; /* to the place where each is defined */
};

static void *own(struct settings *settings, void *block)
{
    pointers_push(&settings->blocks, block);
    return block;
}

static const char **origin_of(const struct peer_settings *peer, const char *key)
{
    return &peer->origins[key_find(key) - keys];
}

static struct peer_settings inherit(struct settings *settings, const struct peer_settings *parent)
{
    struct peer_settings child = *parent;
    size_t size = key_count * sizeof *child.origins;
    child.origins = memcpy(own(settings, memory_zeroed(size)), parent->origins, size);
    return child;
}

static void *record_for(struct settings *settings, struct peer_settings *peer,
                        const struct key *key)
{
    return key->scope == SCOPE_PROCESS ? (void *)settings : peer;
}

static bool is_address(const struct key *key)
{
    return strcmp(key->name, "ip-name") == 0 || strcmp(key->name, "port-number") == 0;
}

/* With a bad address, innfeed feeds all its other peers. */
static const char *salvage(struct settings *settings, struct peer_settings *peer,
                           const struct key *key, const char *value)
{
    if (!settings->is_innfeeds_file || !is_address(key))
        return key_salvage(key, value, record_for(settings, peer, key), settings->is_innfeeds_file);
    if (key->type == KEY_HOST)
        peer->queue_only = true;
    else
        peer->port_number = 0;
    return "articles are only kept for the peers that have this";
}

/* The origins of process keys are kept with those of the defaults. */
static void set(struct settings *settings, struct peer_settings *peer, const struct key *key,
                const char *value, const char *origin)
{
    if (key_parse(key, own(settings, memory_string(value)), record_for(settings, peer, key))) {
        peer->origins[key - keys] = origin != NULL ? own(settings, memory_string(origin)) : NULL;
        return;
    }
    struct text expected = {0};
    key_expectation(key, &expected);
    if (key->type != KEY_SECRET && key->type != KEY_PROXY) {
        struct span shown = span_head((struct span){value, strcspn(value, "\n")}, 60);
        text_format(&expected, ", not \"%.*s\"", SPAN_ARGS(shown));
        if (strstr(value, "${") != NULL)
            text_add_string(&expected, " (no variable is defined: see $DEFINE)");
    }
    const char *remedy =
        origin != NULL && strcmp(origin, COMMAND_LINE) != 0 && strstr(value, "${") == NULL
            ? salvage(settings, peer, key, value)
            : NULL;
    if (remedy != NULL)
        (is_address(key) ? report_fault : report_warning)(
            &settings->report, origin, "%s: expected %s; %s", key->name, expected.data, remedy);
    else
        report_error(&settings->report, origin, "%s: expected %s", key->name, expected.data);
    text_free(&expected);
}

static bool is_login(const struct key *key)
{
    return strcmp(key->name, "username") == 0 || strcmp(key->name, "password") == 0;
}

/* A key that takes more edits than half the name has letters is no likely meaning. */
static void warn_of_unknown_key(struct report *report, const struct assignment *assignment)
{
    size_t distance;
    const struct key *nearest = key_nearest(assignment->key, &distance);
    if (distance <= 2 || 2 * distance <= strlen(assignment->key))
        report_warning(report, assignment->place, "unknown key %.60s is ignored; did you mean %s?",
                       assignment->key, nearest->name);
    else
        report_warning(report, assignment->place,
                       "unknown key %.60s is ignored; outfeed.conf(5) lists the keys",
                       assignment->key);
}

static void apply(struct settings *settings, struct peer_settings *peer, const struct scope *scope,
                  const struct assignment *assignment)
{
    struct report *report = &settings->report;
    const struct key *key = key_find(assignment->key);
    if (key == NULL) {
        warn_of_unknown_key(report, assignment);
    } else if (key->scope == SCOPE_PROCESS && peer != &settings->defaults) {
        report_warning(report, assignment->place, "%s is ignored inside a peer or group",
                       key->name);
    } else if (key->scope == SCOPE_PEER && scope->peer == NULL) {
        report_warning(report, assignment->place, "%s is ignored outside a peer", key->name);
    } else if (is_login(key) && scope->peer == NULL && settings->is_innfeeds_file) {
        report_warning(report, assignment->place, "%s is ignored outside a peer, as in innfeed",
                       key->name);
    } else if (key->scope != SCOPE_IGNORED && assignment->value != NULL) {
        set(settings, peer, key, assignment->value, assignment->place);
        if (strcmp(key->name, "username") == 0)
            peer->inherits_login = scope->peer == NULL;
        /* Of the two ways to give a password, the innermost one holds. */
        if (strcmp(key->name, "password") == 0)
            peer->password_file = NULL;
    } else if (key->scope != SCOPE_IGNORED && !key_type_is_string(key->type)) {
        set(settings, peer, key, "", assignment->place);
    }
}

/* Files that a peer names are relative to the configuration's directory. */
static void locate(struct loader *loader, char **path)
{
    if (*path != NULL)
        *path = own(loader->settings, path_join(loader->directory, *path));
}

static void read_password(struct loader *loader, struct peer_settings *peer)
{
    struct settings *settings = loader->settings;
    const char *origin = *origin_of(peer, "password-file");
    bool is_bare = strchr(peer->password_file, '/') == NULL;
    char *credential =
        own(settings, path_join(getenv("CREDENTIALS_DIRECTORY"), peer->password_file));
    if (getenv("CREDENTIALS_DIRECTORY") != NULL && access(credential, F_OK) == 0)
        peer->password_file = credential;
    else
        locate(loader, &peer->password_file);
    if (is_bare && access(peer->password_file, F_OK) < 0) {
        report_warning(&settings->report, origin,
                       "password-file: there is no %s, so it must be a credential from systemd",
                       peer->password_file);
        peer->password = NULL;
        return;
    }

    struct text content = {0};
    if (report_load(&settings->report, origin, peer->password_file, 65536, &content)) {
        const char *line = content.data + strspn(content.data, "\n");
        struct span password = span_trim((struct span){line, strcspn(line, "\r\n")});
        if (password.length == 0)
            report_error(&settings->report, origin, "password-file: %s is empty",
                         peer->password_file);
        peer->password = own(settings, memory_substring(password.data, password.length));
        *origin_of(peer, "password") = origin;
    }
    text_free(&content);
}

static bool is_too_long(const char *credential)
{
    return credential != NULL && strlen(credential) > CREDENTIAL_LIMIT;
}

static bool is_none(const char *address)
{
    return address != NULL && strcmp(address, "none") == 0;
}

/* Applies what beats the file, and works out the values that depend on others. */
static void complete(struct loader *loader, struct peer_settings *peer)
{
    struct settings *settings = loader->settings;
    for (size_t i = 0; i < loader->override_count; i++) {
        const struct setting_override *override = &loader->overrides[i];
        const struct key *key = key_find(override->key);
        if (key->scope != SCOPE_PROCESS || peer == &settings->defaults)
            set(settings, peer, key, override->value, COMMAND_LINE);
    }
    if (peer->backlog_factor == 0 && peer->backlog_limit_highwater <= peer->backlog_limit)
        peer->backlog_factor = 1.1;
    peer->queue_only |= peer->port_number == 0;
    if (is_none(peer->bindaddress) && is_none(peer->bindaddress6))
        peer->bindaddress = peer->bindaddress6 = NULL; /* as in innfeed */
    if (peer->password_file != NULL)
        read_password(loader, peer);
    locate(loader, &peer->tls_ca_file);
    locate(loader, &peer->tls_certificate);
    locate(loader, &peer->tls_key);
}

static void check_peer(struct report *report, const struct peer_settings *peer, const char *place)
{
    if (is_too_long(peer->username) || is_too_long(peer->password))
        report_error(report, place, "peer %s: expected a username and password of at most %d bytes",
                     peer->name, CREDENTIAL_LIMIT);
    if (settings_lacks_proxy(peer) && !peer->queue_only)
        report_fault(report, place, "peer %s: " ONION_ADVICE, peer->name);
    if (peer->tls_key != NULL && peer->tls_certificate == NULL)
        report_error(report, place, "peer %s: expected tls-certificate with tls-key", peer->name);
    if ((peer->username == NULL) != (peer->password == NULL && peer->password_file == NULL))
        report_warning(report, place, "peer %s: username and password go together", peer->name);
    if (peer->no_check_low > peer->no_check_high && *origin_of(peer, "no-check-low") != NULL)
        report_warning(report, place, "peer %s: no-check-low is above no-check-high", peer->name);
    if (peer->max_age > 0 && peer->delay >= peer->max_age)
        report_warning(report, place, "peer %s: delay reaches max-age, so every article is dropped",
                       peer->name);
}

static void check_tls(struct settings *settings, const struct peer_settings *peer,
                      const char *place)
{
    static const char *const names[] = {"tls-ca-file", "tls-certificate", "tls-key", "tls-name",
                                        "tls-fingerprint"};
    const char *const files[COUNT_OF(names)] = {peer->tls_ca_file, peer->tls_certificate,
                                                peer->tls_key};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const char *origin = *origin_of(peer, names[i]);
        if (peer->tls != TLS_OFF && files[i] != NULL && access(files[i], R_OK) < 0)
            report_warning(&settings->report, origin, "%s: cannot read %s: %m", names[i], files[i]);
        if (*origin_of(peer, "tls") == NULL && origin != NULL &&
            origin != *origin_of(&settings->defaults, names[i]))
            report_warning(&settings->report, place,
                           "peer %s has %s but no tls, so it is fed in plain text", peer->name,
                           names[i]);
    }
}

static void default_to(const struct peer_settings *peer, const char *key, int64_t *value,
                       int64_t usual)
{
    if (*origin_of(peer, key) == NULL)
        *value = usual;
}

/* A reader's account is no feed, whatever the file has for all peers. */
static void be_a_guest(struct peer_settings *peer)
{
    peer->initial_connections = 0;
    peer->max_connections = 1;
    peer->backlog_feed_first = peer->header_only = peer->drop_deferred = false;
    if (peer->article_timeout == 0 || peer->article_timeout > GUEST_IDLE_TIME)
        peer->article_timeout = GUEST_IDLE_TIME;
    default_to(peer, "initial-reconnect-time", &peer->initial_reconnect_time, 10 * SECOND);
    default_to(peer, "max-reconnect-time", &peer->max_reconnect_time, 15 * MINUTE);
    default_to(peer, "defer-time", &peer->defer_time, MINUTE);
}

static struct peer_settings *append_peer(struct settings *settings, struct peer_settings values,
                                         const char *name)
{
    struct peer_settings *peer = own(settings, memory_zeroed(sizeof *peer));
    *peer = values;
    peer->name = own(settings, memory_string(name));
    if (peer->ip_name == NULL)
        peer->ip_name = peer->name;
    if (peer->post)
        be_a_guest(peer);
    settings->peers = memory_make_room(settings->peers, settings->peer_count, sizeof(void *));
    table_add(&settings->peers_by_name, peer->name, peer);
    settings->peers[settings->peer_count++] = peer;
    return peer;
}

static void define_peer(struct loader *loader, struct peer_settings *values, struct scope *scope)
{
    struct report *report = &loader->settings->report;
    const char *first = table_find(&loader->peers, span_of(scope->peer));
    if (!peer_name_is_valid(span_of(scope->peer))) {
        report_error(report, scope->place,
                     "peer %.60s: expected a name of at most %d printable characters, with no "
                     "leading dot and none of / \\ \" ' < > @",
                     scope->peer, PEER_NAME_LIMIT);
    } else if (first != NULL) {
        report_error(report, scope->place, "peer %s is already defined at %s", scope->peer, first);
    } else {
        table_add(&loader->peers, scope->peer, scope->place);
        complete(loader, values);
        const struct peer_settings *peer = append_peer(loader->settings, *values, scope->peer);
        check_peer(report, peer, scope->place);
        check_tls(loader->settings, peer, scope->place);
    }
}

/* A scope's keys hold for all of it, wherever they stand in it. */
static void walk(struct loader *loader, struct scope *scope, struct peer_settings *values)
{
    const struct assignment *assignment;
    FOR_EACH (assignment, &scope->assignments)
        apply(loader->settings, values, scope, assignment);
    if (scope->peer != NULL)
        define_peer(loader, values, scope);

    struct scope *child;
    FOR_EACH (child, &scope->children) {
        if (loader->settings->peer_count == PEER_LIMIT) {
            report_error(&loader->settings->report, child->place, "past the limit of %d peers",
                         PEER_LIMIT);
            break;
        }
        struct peer_settings inherited = inherit(loader->settings, values);
        walk(loader, child, &inherited);
    }
}

static char *directory_of(const char *path)
{
    char *here = getcwd(NULL, 0);
    char *directory = path_join(here, path);
    free(here);
    char *slash = strrchr(directory, '/');
    if (slash != NULL)
        *slash = '\0';
    return directory;
}

static void forget_peers(struct settings *settings)
{
    settings->peer_count = 0;
    table_free(&settings->peers_by_name);
}

/* No article goes anywhere on the strength of a configuration with errors. */
static void drop_peers(struct settings *settings)
{
    forget_peers(settings);
    settings->dynamic_peers = false;
}

struct settings *settings_load(const char *path, const struct setting_override *overrides,
                               size_t override_count)
{
    struct settings *settings = memory_zeroed(sizeof *settings);
    struct loader loader = {settings, NULL, overrides, override_count, {0}};
    settings->defaults.origins = own(settings, memory_zeroed(key_count * sizeof(char *)));
    for (size_t i = 0; i < key_count; i++) {
        if (keys[i].initial != NULL)
            set(settings, &settings->defaults, &keys[i], keys[i].initial, NULL);
    }

    bool mentioned = false;
    if (path != NULL) {
        loader.directory = own(settings, directory_of(path));
        settings->is_innfeeds_file = span_starts(span_of(path_name(path)), "innfeed");
        struct scope *file = syntax_parse(path, &settings->report, "backlog-directory", &mentioned);
        walk(&loader, file, &settings->defaults);
        table_free(&loader.peers);
        syntax_free(file);
    }
    complete(&loader, &settings->defaults);

    if (settings->report.errors > 0) {
        drop_peers(settings);
        settings->backlog_directory_in_doubt = mentioned && settings->backlog_directory == NULL;
    }
    return settings;
}

void settings_free(struct settings *settings)
{
    if (settings == NULL)
        return;
    pointers_free(&settings->blocks);
    text_free(&settings->report.messages);
    table_free(&settings->peers_by_name);
    free(settings->peers);
    free(settings);
}

const struct peer_settings *settings_find_peer(const struct settings *settings, const char *name)
{
    return table_find(&settings->peers_by_name, span_of(name));
}

struct peer_settings *settings_add_peer(struct settings *settings, const char *name)
{
    return append_peer(settings, inherit(settings, &settings->defaults), name);
}

void settings_keep_only(struct settings *settings, const char *host, const char *name)
{
    const struct peer_settings *known = settings_find_peer(settings, host);
    struct peer_settings values = known != NULL ? *known : *settings_add_peer(settings, host);
    forget_peers(settings);
    append_peer(settings, values, name);
}

const char *settings_name_of_host(const struct settings *settings, const char *host)
{
    for (size_t i = 0; i < settings->peer_count && settings_find_peer(settings, host) == NULL;
         i++) {
        if (strcasecmp(settings->peers[i]->ip_name, host) == 0)
            return settings->peers[i]->name;
    }
    return host;
}

static void lift_limits(struct peer_settings *peer)
{
    peer->no_backlog = peer->drop_deferred = false;
    peer->backlog_limit = peer->max_age = 0;
}

void settings_keep_everything(struct settings *settings)
{
    lift_limits(&settings->defaults);
    for (size_t i = 0; i < settings->peer_count; i++)
        lift_limits(settings->peers[i]);
}

void settings_refuse(struct settings *settings, const char *place, const char *message)
{
    report_error(&settings->report, place, "%s", message);
    drop_peers(settings);
}

int64_t settings_backlog_highwater(const struct peer_settings *peer)
{
    double highwater = (double)peer->backlog_limit * peer->backlog_factor;
    if (peer->backlog_factor == 0)
        return peer->backlog_limit_highwater;
    return highwater < 0x1p62 ? (int64_t)highwater : INT64_MAX;
}

bool settings_lacks_proxy(const struct peer_settings *peer)
{
    struct span host = span_of(peer->ip_name);
    struct proxy proxy;
    span_strip_suffix(&host, ".");
    size_t stem = host.length - smaller(host.length, strlen(".onion"));
    return span_is_nocase(span_after(host, stem), ".onion") &&
           (peer->proxy == NULL || !proxy_parse(peer->proxy, &proxy));
}

bool settings_same_connection(const struct peer_settings *a, const struct peer_settings *b)
{
    for (size_t i = 0; i < key_count; i++) {
        if (keys[i].renews_connections && !key_is_equal(&keys[i], a, b))
            return false;
    }
    return true;
}

static void describe(const struct settings *settings, const struct peer_settings *peer,
                     struct text *out)
{
    const struct peer_settings *values = peer != NULL ? peer : &settings->defaults;
    if (peer != NULL)
        text_format(out, "peer %s {\n", peer->name);
    for (size_t i = 0; i < key_count; i++) {
        if (keys[i].scope == SCOPE_IGNORED || (keys[i].scope == SCOPE_PROCESS) != (peer == NULL))
            continue;
        struct text line = {0};
        text_format(&line, "%s%s: ", peer != NULL ? "    " : "", keys[i].name);
        key_format(&keys[i], peer != NULL ? (const void *)peer : settings, &line);
        text_format(out, "%-43s # %s\n", line.data,
                    values->origins[i] != NULL ? values->origins[i] : "default");
        text_free(&line);
    }
    if (peer != NULL)
        text_add_string(out, "}\n");
}

void settings_describe(const struct settings *settings, const struct peer_settings *peer,
                       struct text *out)
{
    describe(settings, peer, out);
    for (size_t i = 0; peer == NULL && i < settings->peer_count; i++)
        describe(settings, settings->peers[i], out);
}
