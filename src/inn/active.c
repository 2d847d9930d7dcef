#include "outfeed/inn/active.h"

#include "outfeed/base/file.h"

#include <fcntl.h>
#include <stdlib.h>

enum {
    SIZE_LIMIT = 256 * 1024 * 1024
};

static const char *end_word(struct active *active, struct span word)
{
    active->content.data[(size_t)(word.data - active->content.data) + word.length] = '\0';
    return word.data;
}

/* NAME HIGH LOW STATUS */
static void add_group(struct active *active, struct span line)
{
    struct span name = span_word(&line);
    span_word(&line);
    span_word(&line);
    struct span status = span_word(&line);
    if (status.length == 0)
        return;

    active->groups = memory_make_room(active->groups, active->count, sizeof *active->groups);
    active->groups[active->count++] =
        (struct group){.name = end_word(active, name),
                       .status = status.data[0],
                       .alias = status.data[0] == '=' ? end_word(active, status) + 1 : NULL};
}

int active_load(struct active *active, const char *path)
{
    int result = file_load(AT_FDCWD, path, SIZE_LIMIT, &active->content);
    for (struct span rest = text_span(&active->content); result == 0 && rest.length > 0;)
        add_group(active, span_cut(&rest, '\n'));

    active->by_name.minds_case = true;
    for (size_t i = 0; i < active->count; i++) {
        if (active_find(active, span_of(active->groups[i].name)) == NULL)
            table_add(&active->by_name, active->groups[i].name, &active->groups[i]);
    }
    return result;
}

void active_free(struct active *active)
{
    table_free(&active->by_name);
    text_free(&active->content);
    free(active->groups);
}

const struct group *active_find(const struct active *active, struct span name)
{
    return table_find(&active->by_name, name);
}
