#include "outfeed/inn/program.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"

#include <stdlib.h>
#include <string.h>

#define TIME_LIMIT (10 * SECOND)

enum {
    EXPLANATION_LIMIT = 400,
};

void program_run(struct programs programs, const struct program_call *call, struct child *child)
{
    char *path = path_join(programs.directory, call->name),
         *variable = memory_format("INNCONF=%s", programs.conf);
    const char *arguments[1 + COUNT_OF(call->options) + 1] = {path};
    memcpy(arguments + 1, call->options, sizeof call->options);
    child_run(child, &(struct child_order){.arguments = arguments,
                                           .variable = variable,
                                           .input = call->input,
                                           .output_limit = call->output_limit,
                                           .time_limit = TIME_LIMIT});
    free(variable);
    free(path);
}

void program_explain(struct programs programs, const char *name, const struct child *child,
                     struct text *out)
{
    const char *separator = ": ";
    text_format(out, "%s/%s", programs.directory, name);
    for (struct span rest = span_head(text_span(&child->errors), EXPLANATION_LIMIT);
         rest.length > 0; separator = "; ") {
        struct span line = span_cut(&rest, '\n');
        text_format(out, "%s%.*s", separator, SPAN_ARGS(line));
    }
    if (child->errors.length == 0)
        text_format(out, ": it exited with %d", child->status);
}
