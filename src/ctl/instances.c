#include "outfeed/ctl/instances.h"

#include "outfeed/base/file.h"
#include "outfeed/base/process.h"
#include "outfeed/control/server.h"
#include "outfeed/ctl/client.h"
#include "outfeed/inn/inn.h"
#include "outfeed/instance/registry.h"
#include "outfeed/recover/abandoned_directories.h"
#include "outfeed/report/fields.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define STARTING_TIME (2 * SECOND)

struct search {
    struct instances *instances;
    const struct options *given;
    const struct newsfeeds *newsfeeds;
    int64_t timeout;
    const char *directory; /* that is being listed */
};

static void free_instance(struct instance *instance)
{
    setup_free(instance->setup);
    options_free(&instance->options);
    free(instance->link_name);
    free(instance->site);
    free(instance->socket);
    free(instance);
}

void instances_free(struct instances *instances)
{
    while (instances->all.count > 0)
        free_instance(pointers_pop(&instances->all));
    ring_free(&instances->all);
    table_free(&instances->links);
}

bool instance_is_called(const struct instance *instance, const char *name)
{
    return strcasecmp(instance->setup->instance, name) == 0 ||
           (instance->site != NULL && strcasecmp(instance->site, name) == 0);
}

struct offline instance_files(const struct instances *instances, const struct instance *instance,
                              const json_t *status)
{
    const struct setup *setup = instance->setup;
    const char *directory = field_text(json_object_get(status, "daemon"), "backlog_directory");
    return (struct offline){.directory =
                                directory[0] != '\0' ? directory : setup->backlog_directory,
                            .settings = setup->settings,
                            .instance = setup->instance,
                            .role = &setup->role,
                            .links = &instances->links};
}

/* ---- Whether one is up ---- */

/* Takes over the path. */
static bool try_socket(struct instance *instance, char *path)
{
    if (server_is_listening(path))
        instance->socket = path;
    else
        free(path);
    return instance->socket != NULL;
}

static bool find_socket(struct instance *instance)
{
    const struct setup *setup = instance->setup;
    char *last = instance->socket, *refuges[REFUGES];
    instance->socket = NULL;
    if ((last != NULL && try_socket(instance, last)) ||
        try_socket(instance, memory_string(setup->socket)) ||
        (setup->backlog_directory != NULL &&
         try_socket(instance, setup_spare_socket(setup, setup->backlog_directory))))
        return true;
    abandoned_name_refuges(setup->backlog_directory, refuges);
    for (size_t i = 0; i < REFUGES; i++) {
        if (instance->socket == NULL && refuges[i] != NULL && access(refuges[i], F_OK) == 0)
            try_socket(instance, setup_spare_socket(setup, refuges[i]));
        free(refuges[i]);
    }
    return instance->socket != NULL;
}

static bool is_about_to_listen(const struct instance *instance)
{
    const struct setup *setup = instance->setup;
    char *path = instance->is_channel ? path_join(inn()->pathrun, "innd.pid") : NULL;
    bool innd_runs = path != NULL && process_start(process_read_pid(AT_FDCWD, path)) >= 0;
    free(path);
    return innd_runs || (setup->backlog_directory != NULL &&
                         store_is_in_use(setup->backlog_directory, setup->instance));
}

bool instance_is_up(struct instance *instance, bool patiently)
{
    for (int64_t deadline = clock_now() + STARTING_TIME; !find_socket(instance);
         poll(NULL, 0, 20)) {
        if (!patiently || clock_now() >= deadline || !is_about_to_listen(instance))
            return false;
    }
    return true;
}

/* ---- Finding them ---- */

static struct instance *find_twin(const struct instances *instances, const char *name)
{
    for (size_t i = 0; i < instances->all.count; i++) {
        if (strcmp(instances_at(&instances->all, i)->setup->instance, name) == 0)
            return instances_at(&instances->all, i);
    }
    return NULL;
}

/* The first to be added under a name stays. Returns it. */
static struct instance *add(struct instances *instances, struct instance *instance)
{
    instance->link_name = setup_name_link(&instance->options);
    instance->setup = setup_load(&instance->options);
    struct instance *twin = find_twin(instances, instance->setup->instance);
    if (twin != NULL) {
        free_instance(instance);
        return twin;
    }
    pointers_push(&instances->all, instance);
    const char *sole_peer = instance->setup->role.sole_peer;
    if (sole_peer != NULL && table_find(&instances->links, span_of(sole_peer)) == NULL)
        table_add(&instances->links, sole_peer, instance);
    return instance;
}

static struct instance *add_command(struct instances *instances, struct span program,
                                    struct span arguments)
{
    struct instance *instance = memory_zeroed(sizeof *instance);
    options_parse_text(&instance->options, program, arguments);
    return add(instances, instance);
}

static void expect(struct instance *instance, const struct site *site)
{
    if (instance->site != NULL)
        return;
    instance->site = memory_string(site->name);
    instance->is_channel = site_is_channel(site);
    instance->is_expected = true;
}

static void add_service(const struct search *search, const char *site_name, const char *directory)
{
    const struct site *site = newsfeeds_find(search->newsfeeds, site_name);
    char *arguments = directory != NULL
                          ? memory_format("--follow\n%s\n-b\n%s\n", site_name, directory)
                          : memory_format("--follow\n%s\n", site_name);
    struct instance *instance =
        add_command(search->instances, span_of("outfeed"), span_of(arguments));
    if (site != NULL && site->type == 'f')
        expect(instance, site);
    free(arguments);
}

static void add_channels(const struct search *search)
{
    for (size_t i = 0; i < search->newsfeeds->site_count; i++) {
        const struct site *site = &search->newsfeeds->sites[i];
        struct span arguments, program = sites_program(site, &arguments);
        if (site_is_channel(site) &&
            (sites_runs(site, "outfeed", &arguments) || sites_runs(site, LINK_PROGRAM, &arguments)))
            expect(add_command(search->instances, program, arguments), site);
        else if (site->type == 'f' && strcasecmp(site->name, "outfeed!") == 0)
            add_service(search, site->name, NULL);
    }
}

static void add_registered(void *owner, struct span program, struct span arguments)
{
    const struct search *search = owner;
    struct instance *instance = add_command(search->instances, program, arguments);
    const struct role *role = &instance->setup->role;
    const char *name = role->followed_site != NULL ? role->followed_site : role->aliases[1];
    const struct site *site = name != NULL ? newsfeeds_find(search->newsfeeds, name) : NULL;
    if (site != NULL && role->sole_peer == NULL)
        expect(instance, site);
    else if (site != NULL && instance->site == NULL)
        instance->site = memory_string(site->name); /* cron runs it now and then */
}

static bool is_same_file(const char *wished, const char *actual)
{
    struct stat a, b;
    return strcmp(wished, actual) == 0 || (stat(wished, &a) == 0 && stat(actual, &b) == 0 &&
                                           a.st_dev == b.st_dev && a.st_ino == b.st_ino);
}

static bool fits_flags(const struct search *search, const json_t *daemon)
{
    const struct options *given = search->given;
    const struct setup *own = instances_at(&search->instances->all, 0)->setup;
    return (given->config == NULL || is_same_file(own->config, field_text(daemon, "config"))) &&
           (options_override(given, "backlog-directory") == NULL ||
            is_same_file(own->backlog_directory, field_text(daemon, "backlog_directory")));
}

/* One that does not answer is known by its socket's name. */
static void add_listener(const struct search *search, const char *path)
{
    json_t *mode = NULL;
    int result = client_ask(path, (const char *[]){"mode"}, 1, search->timeout, &mode);
    const json_t *daemon = json_object_get(mode, "daemon");
    struct span name = span_of(result == 0 ? field_text(daemon, "instance")
                                           : path_name(path) + strlen("outfeed-"));
    if (result != 0)
        span_strip_suffix(&name, ".sock");
    if (result != -ESRCH && (result != 0 || fits_flags(search, daemon))) {
        struct text arguments = {0};
        text_format(&arguments, name.length > 0 ? "--instance\n%.*s\n" : "-M\n", SPAN_ARGS(name));
        if (field_text(daemon, "config")[0] != '\0')
            text_format(&arguments, "-c\n%s\n", field_text(daemon, "config"));
        if (result == 0)
            text_format(&arguments, "-b\n%s\n", field_text(daemon, "backlog_directory"));
        struct instance *instance =
            find_twin(search->instances, name.length == 0 ? "" : field_text(daemon, "instance"));
        if (instance == NULL || result != 0)
            instance = add_command(search->instances, span_of("outfeed"), text_span(&arguments));
        if (instance->socket == NULL)
            instance->socket = memory_string(path);
        text_free(&arguments);
    }
    json_decref(mode);
}

static void look_at_socket(void *owner, const char *name)
{
    const struct search *search = owner;
    char *path = path_join(search->directory, name);
    bool is_known = fnmatch("outfeed*.sock", name, 0) != 0;
    for (size_t i = 0; i < search->instances->all.count && !is_known; i++) {
        const char *socket = instances_at(&search->instances->all, i)->socket;
        is_known = socket != NULL && strcmp(socket, path) == 0;
    }
    if (!is_known)
        add_listener(search, path);
    free(path);
}

static void add_listeners(struct search search, const char *directory)
{
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    search.directory = directory;
    if (fd >= 0) {
        file_list(fd, look_at_socket, &search);
        close(fd);
    }
}

static struct instance *add_as_given(struct instances *instances, const struct options *given)
{
    struct instance *instance = memory_zeroed(sizeof *instance);
    instance->options = *given;
    return add(instances, instance);
}

static void find_all(struct search search)
{
    struct instances *instances = search.instances;
    struct options usual = *search.given;
    struct newsfeeds *newsfeeds = sites_load();
    struct ring abandoned = {0};
    usual.instance = NULL;
    search.newsfeeds = newsfeeds;
    add_channels(&search);
    const struct instance *first = add_as_given(instances, &usual);
    while (instances_at(&instances->all, 0) != first)
        pointers_push(&instances->all, pointers_pop(&instances->all));

    registry_list(first->setup->backlog_directory, add_registered, &search);
    abandoned_find(first->setup->backlog_directory, NULL, true, &abandoned);
    for (size_t i = 0; i < abandoned.count; i++) {
        const struct abandoned_directory *left = pointers_at(&abandoned, i);
        registry_list(left->directory, add_registered, &search);
        if (left->site != NULL && strcmp(left->site, "outfeed!") != 0)
            add_service(&search, left->site, left->directory);
    }
    abandoned_free(&abandoned);
    newsfeeds_free(newsfeeds);
}

void instances_find(struct instances *instances, const struct options *given, int64_t timeout)
{
    struct search search = {instances, given, NULL, timeout};
    bool is_narrowed = given->config != NULL || given->override_count > 0 || !inn()->present;
    if (is_narrowed)
        add_as_given(instances, given)->is_expected = true;
    else
        find_all(search);
    for (size_t i = 0; i < instances->all.count; i++)
        instance_is_up(instances_at(&instances->all, i), false);

    const struct instance *first = instances_at(&instances->all, 0);
    if (!is_narrowed || (first->socket == NULL && first->setup->settings->control_socket == NULL &&
                         given->instance == NULL))
        add_listeners(search, first->setup->run_directory);
}
