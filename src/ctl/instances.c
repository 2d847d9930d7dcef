#include "outfeed/ctl/instances.h"

#include "outfeed/base/file.h"
#include "outfeed/base/process.h"
#include "outfeed/control/server.h"
#include "outfeed/inn/inn.h"
#include "outfeed/instance/registry.h"
#include "outfeed/queue/store.h"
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

static void free_instance(struct instance *instance)
{
    setup_free(instance->setup);
    options_free(&instance->options);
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
                            .spool = setup->spool,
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
    char *path = instance->is_channel ? path_join(inn()->pathrun, INND_PID_FILE) : NULL;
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

struct search {
    struct instances *instances;
    const struct newsfeeds *newsfeeds;
    struct ring described; /* instances that are not yet added */
};

/* Takes over the options. */
static struct instance *new_instance(struct options *options)
{
    struct instance *instance = memory_zeroed(sizeof *instance);
    instance->options = *options;
    setup_name_link(&instance->options);
    instance->setup = setup_load(&instance->options);
    return instance;
}

static struct instance *find_twin(const struct instances *instances, const char *name)
{
    for (size_t i = 0; i < instances->all.count; i++) {
        if (strcmp(instances_at(&instances->all, i)->setup->instance, name) == 0)
            return instances_at(&instances->all, i);
    }
    return NULL;
}

/* The first to be added under a name stays, and gets the other's socket. Returns it. */
static struct instance *add(struct instances *instances, struct instance *instance)
{
    struct instance *twin = find_twin(instances, instance->setup->instance);
    if (twin != NULL) {
        if (twin->socket == NULL) {
            twin->socket = instance->socket;
            instance->socket = NULL;
        }
        free_instance(instance);
        return twin;
    }

    pointers_push(&instances->all, instance);
    const char *sole_peer = instance->setup->role.sole_peer;
    if (sole_peer != NULL && table_find(&instances->links, span_of(sole_peer)) == NULL)
        table_add(&instances->links, sole_peer, instance);
    return instance;
}

/* The entry of newsfeeds whose file the instance follows, or NULL. */
static const struct site *followed_site(const struct search *search,
                                        const struct instance *instance)
{
    const struct role *role = &instance->setup->role;
    const char *name = role->followed_site != NULL ? role->followed_site : role->aliases[1];
    const struct site *site = name != NULL ? newsfeeds_find(search->newsfeeds, name) : NULL;
    return site != NULL && site->type == 'f' ? site : NULL;
}

/* A link that follows a file is run by cron now and then, and so need not be up. */
static void add_for_site(const struct search *search, struct instance *found,
                         const struct site *site)
{
    struct instance *instance = add(search->instances, found);
    if (site == NULL || instance->site != NULL)
        return;
    instance->site = memory_string(site->name);
    instance->is_channel = site_is_channel(site);
    instance->is_expected = instance->is_channel || instance->setup->role.sole_peer == NULL;
}

static void add_channels(const struct search *search)
{
    for (size_t i = 0; i < search->newsfeeds->site_count; i++) {
        const struct site *site = &search->newsfeeds->sites[i];
        struct span arguments, program = sites_program(site, &arguments);
        if (!site_is_channel(site) || !(sites_runs(site, "outfeed", &arguments) ||
                                        sites_runs(site, LINK_PROGRAM, &arguments)))
            continue;
        struct options options;
        options_parse_text(&options, program, arguments);
        add_for_site(search, new_instance(&options), site);
    }
}

/* As the units start it, for a service that has left no description. `directory` may be NULL. */
static void add_service(const struct search *search, const char *site, const char *directory)
{
    struct options options = {.program = "outfeed", .input = INPUT_SITE};
    options.input_name = options_keep(&options, span_of(site));
    if (directory != NULL)
        options_set(&options, "backlog-directory", options_keep(&options, span_of(directory)));
    struct instance *instance = new_instance(&options);
    add_for_site(search, instance, followed_site(search, instance));
}

static void note_description(void *owner, struct options *options, bool is_lasting)
{
    struct search *search = owner;
    struct instance *instance = new_instance(options);
    const char *directory = instance->setup->backlog_directory;
    if (find_socket(instance) || (is_lasting && directory != NULL && store_exists(directory)))
        pointers_push(&search->described, instance);
    else
        free_instance(instance);
}

/* The usual instance is the one that newsfeeds or the defaults give. Its description may be that of
 * a run by hand, long ago. */
static void add_described(struct search *search, bool only_for_sites)
{
    for (size_t left = search->described.count; left > 0; left--) {
        struct instance *instance = pointers_pop(&search->described);
        const struct site *site = followed_site(search, instance);
        if (site != NULL || !only_for_sites)
            add_for_site(search, instance, site);
        else
            pointers_push(&search->described, instance);
    }
}

static void find_all(struct search *search, struct options usual)
{
    struct instances *instances = search->instances;
    usual.instance = NULL;
    struct instance *defaults = new_instance(&usual);
    const struct site *site = newsfeeds_find(search->newsfeeds, USUAL_FEED);

    add_channels(search);
    registry_list(defaults->setup->run_directory, note_description, search);
    add_described(search, true);
    if (site != NULL && site->type == 'f')
        add_service(search, site->name, NULL);
    const struct instance *first = add(instances, defaults);
    while (instances_at(&instances->all, 0) != first)
        pointers_push(&instances->all, pointers_pop(&instances->all));

    struct ring directories = {0};
    abandoned_find(first->setup->backlog_directory, NULL, true, &directories);
    registry_list_command_lines(first->setup->backlog_directory, note_description, search);
    for (size_t i = 0; i < directories.count; i++)
        registry_list_command_lines(
            ((struct abandoned_directory *)pointers_at(&directories, i))->directory,
            note_description, search);
    add_described(search, false);
    for (size_t i = 0; i < directories.count; i++) {
        const struct abandoned_directory *found = pointers_at(&directories, i);
        if (found->site != NULL && strcmp(found->site, USUAL_FEED) != 0)
            add_service(search, found->site, found->directory);
    }
    abandoned_free(&directories);
}

static bool fits_flags(const struct instance *given, const struct instance *described)
{
    return (given->options.config == NULL ||
            path_is_same(given->setup->config, described->setup->config)) &&
           (options_override(&given->options, "backlog-directory") == NULL ||
            path_is_same(given->setup->backlog_directory, described->setup->backlog_directory));
}

/* A daemon may have had further flags, which gave it another name. */
static void find_narrowed(struct search *search, struct options given)
{
    struct instance *first = add(search->instances, new_instance(&given));
    first->is_expected = true;
    if (!find_socket(first) && first->setup->settings->control_socket == NULL &&
        given.instance == NULL)
        registry_list(first->setup->run_directory, note_description, search);
    while (search->described.count > 0) {
        struct instance *instance = pointers_pop(&search->described);
        if (instance->socket != NULL && fits_flags(first, instance))
            add(search->instances, instance);
        else
            free_instance(instance);
    }
}

void instances_find(struct instances *instances, const struct options *given)
{
    struct newsfeeds *newsfeeds = sites_load();
    struct search search = {instances, newsfeeds};
    instances->is_narrowed = given->config != NULL || given->override_count > 0 || !inn()->present;
    if (instances->is_narrowed)
        find_narrowed(&search, *given);
    else
        find_all(&search, *given);

    for (size_t i = 0; i < instances->all.count; i++)
        find_socket(instances_at(&instances->all, i));
    ring_free(&search.described);
    newsfeeds_free(newsfeeds);
}
