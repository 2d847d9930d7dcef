#include "outfeed/instance/registry.h"

#include "outfeed/base/file.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/inn/inn.h"
#include "outfeed/record/segments.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#define PREFIX "instance-"

enum {
    SIZE_LIMIT = 64 * 1024
};

/* Relative names on its command line may have meant the directory that it ran in. */
void registry_add(const struct options *options, const struct setup *setup,
                  const struct store *store)
{
    bool is_lasting = setup->instance[0] != '\0' && peer_name_is_valid(span_of(setup->instance)) &&
                      setup->input != INPUT_BACKLOG && options->fault.length == 0 && inn()->present;
    int directory = is_lasting ? segments_open_directory(store->directory, true) : -1;
    if (directory < 0)
        return;
    struct text content = {0};
    char *name = memory_format(PREFIX "%s", setup->instance);
    text_format(&content, "%s\n%s--backlog-directory\n%s\n", options->program,
                text_span(&options->lines).data, store->path);
    if (options->config != NULL)
        text_format(&content, "--config\n%s\n", setup->config);
    file_replace(directory, name, text_span(&content));
    text_free(&content);
    free(name);
    close(directory);
}

struct listing {
    int directory;
    void (*visit)(void *owner, struct span program, struct span arguments);
    void *owner;
};

static void read_file(void *owner, const char *name)
{
    const struct listing *listing = owner;
    struct text content = {0};
    if (span_starts(span_of(name), PREFIX) &&
        file_load(listing->directory, name, SIZE_LIMIT, &content) == 0) {
        struct span rest = text_span(&content), program;
        if (span_line(&rest, &program))
            listing->visit(listing->owner, program, rest);
    }
    text_free(&content);
}

void registry_list(const char *directory,
                   void (*visit)(void *owner, struct span program, struct span arguments),
                   void *owner)
{
    char *path = path_join(directory, RECORD_DIRECTORY);
    struct listing listing = {open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC), visit, owner};
    if (listing.directory >= 0) {
        file_list(listing.directory, read_file, &listing);
        close(listing.directory);
    }
    free(path);
}
