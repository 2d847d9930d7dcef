#include "outfeed/instance/registry.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"
#include "outfeed/config/keys.h"
#include "outfeed/inn/inn.h"
#include "outfeed/record/segments.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

/* The format is the heading, and then lines of a field's name, a blank and its value. A reader
 * skips those that it does not know. */
#define HEADING "outfeed instance 1\n"
#define DIRECTORY "outfeed.instances"
#define PREFIX "instance-"

enum {
    SIZE_LIMIT = 64 * 1024
};

static const char *const input_names[INPUT_KINDS] = {
    [INPUT_STDIN] = "stdin", [INPUT_COMMAND] = "command", [INPUT_BACKLOG] = "backlog",
    [INPUT_SITE] = "site",   [INPUT_FILE] = "file",       [INPUT_FUNNEL] = "funnel",
    [INPUT_LOG] = "log"};

static const struct {
    const char *name;
    size_t offset;
} fields[] = {
    {"name", offsetof(struct options, instance)},
    {"program", offsetof(struct options, program)},
    {"config", offsetof(struct options, config)},
    {"input-name", offsetof(struct options, input_name)},
    {"input-path", offsetof(struct options, input_path)},
    {"host", offsetof(struct options, host)},
    {"peer", offsetof(struct options, peer)},
    {"site", offsetof(struct options, site)},
    {"batch", offsetof(struct options, batch)},
};

static const char **field_in(struct options *options, size_t index)
{
    return (const char **)(void *)((char *)options + fields[index].offset);
}

/* ---- Writing ---- */

static void add_line(struct text *out, const char *prefix, const char *name, const char *value)
{
    if (value != NULL && strchr(value, '\n') == NULL)
        text_format(out, "%s%s %s\n", prefix, name, value);
}

/* The values that were worked out take the place of those that were given. */
static void describe(struct options resolved, const struct setup *setup, const char *directory,
                     struct text *out)
{
    resolved.instance = setup->instance;
    resolved.config = setup->config;
    resolved.input_path = setup->input_path;

    text_add_string(out, HEADING);
    add_line(out, "", "input", input_names[setup->input]);
    add_line(out, "", "arguments", resolved.arguments.data);
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        add_line(out, "", fields[i].name, *field_in(&resolved, i));
    add_line(out, "set ", "backlog-directory", directory);
    add_line(out, "set ", "control-socket", setup->socket);
    for (size_t i = 0; i < resolved.override_count; i++) {
        const struct setting_override *override = &resolved.overrides[i];
        if (strcmp(override->key, "backlog-directory") != 0 &&
            strcmp(override->key, "control-socket") != 0)
            add_line(out, "set ", override->key, override->value);
    }
}

/* It makes no parent directory: systemd's taking away pathrun is no cause to make that again. */
static int save(const char *parent, const char *name, struct span content)
{
    char *directory = path_join(parent, DIRECTORY), *path = path_join(directory, name);
    struct text old = {0};
    int result = mkdir(directory, 0775) < 0 && errno != EEXIST ? -errno : 0;
    if (result == 0 && (file_load(AT_FDCWD, path, SIZE_LIMIT, &old) < 0 ||
                        !span_is(content, text_span(&old).data)))
        result = file_replace(AT_FDCWD, path, content);
    text_free(&old);
    free(path);
    free(directory);
    return result;
}

void registry_add(const struct options *options, const struct setup *setup, const char *directory)
{
    if (!inn()->present && setup->instance[0] == '\0')
        return; /* only the same flags lead to it, and they say it all */

    struct text content = {0};
    describe(*options, setup, directory, &content);
    char *name = memory_format(PREFIX "%s", setup->instance),
         *command_line = memory_format("%s/" RECORD_DIRECTORY "/%s", directory, name);
    bool is_lasting = inn()->present && setup->input != INPUT_BACKLOG &&
                      options->fault.length == 0 && setup->backlog_directory != NULL &&
                      strcmp(setup->backlog_directory, directory) == 0;

    int result = is_lasting ? save(inn()->pathspool, name, text_span(&content)) : -ENOENT;
    if (result == 0)
        unlink(command_line);
    else if (setup->backlog_directory != NULL)
        result = save(setup->run_directory, name, text_span(&content));
    if (result < 0 && setup->backlog_directory != NULL && setup->instance[0] != '\0' &&
        !inn_pathrun_is_gone())
        log_trouble(setup->run_directory,
                    "cannot describe this instance there: %s; ctloutfeed may need -S to find it",
                    strerror(-result));
    text_free(&content);
    free(command_line);
    free(name);
}

/* ---- Reading ---- */

static void read_line(struct options *options, struct span line)
{
    struct span name = span_cut(&line, ' ');
    if (span_is(name, "set")) {
        const struct key *key = key_find(options_keep(options, span_cut(&line, ' ')));
        if (key != NULL)
            options_set(options, key->name, options_keep(options, line));
    }
    if (span_is(name, "arguments"))
        text_add(&options->arguments, line.data, line.length);
    for (enum input_kind kind = 0; span_is(name, "input") && kind < INPUT_KINDS; kind++) {
        if (span_is(line, input_names[kind]))
            options->input = kind;
    }
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        if (span_is(name, fields[i].name))
            *field_in(options, i) = options_keep(options, line);
    }
}

static bool read_description(struct span content, struct options *options)
{
    *options = (struct options){.program = "outfeed"};
    if (!span_starts(content, HEADING))
        return false;
    for (struct span line; span_line(&content, &line);)
        read_line(options, line);
    return options->instance != NULL && options_override(options, "control-socket") != NULL &&
           input_is_followed(options->input) == (options->input_path != NULL) &&
           (options->input_name != NULL || !input_is_rotated_by_us(options->input) ||
            options->host != NULL) &&
           (options->input_name != NULL || options->input != INPUT_SITE);
}

/* The program, and then a line for each argument. */
static bool read_command_line(struct span content, struct options *options)
{
    struct span program = span_of("outfeed");
    bool is_whole = span_line(&content, &program);
    options_parse_text(options, program, content);
    return is_whole;
}

struct listing {
    int directory;
    bool (*read)(struct span content, struct options *options);
    bool is_lasting;
    registry_visitor *visit;
    void *owner;
};

static void read_file(void *owner, const char *name)
{
    const struct listing *listing = owner;
    struct text content = {0};
    struct options options;
    if (span_starts(span_of(name), PREFIX) && !file_is_draft(name) &&
        file_load(listing->directory, name, SIZE_LIMIT, &content) == 0) {
        if (listing->read(text_span(&content), &options))
            listing->visit(listing->owner, &options, listing->is_lasting);
        else
            options_free(&options);
    }
    text_free(&content);
}

static void list(const char *parent, const char *name, struct listing listing)
{
    char *path = path_join(parent, name);
    listing.directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (listing.directory >= 0) {
        file_list(listing.directory, read_file, &listing);
        close(listing.directory);
    }
    free(path);
}

void registry_list(const char *run_directory, registry_visitor *visit, void *owner)
{
    list(run_directory, DIRECTORY,
         (struct listing){.read = read_description, .visit = visit, .owner = owner});
    if (inn()->present)
        list(inn()->pathspool, DIRECTORY,
             (struct listing){
                 .read = read_description, .is_lasting = true, .visit = visit, .owner = owner});
}

void registry_list_command_lines(const char *backlog_directory, registry_visitor *visit,
                                 void *owner)
{
    list(backlog_directory, RECORD_DIRECTORY,
         (struct listing){
             .read = read_command_line, .is_lasting = true, .visit = visit, .owner = owner});
}
