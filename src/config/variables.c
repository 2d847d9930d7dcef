#include "outfeed/config/variables.h"

#include <stdlib.h>

enum {
    VARIABLE_LIMIT = 1000
};

struct variable {
    struct variable *earlier;
    char *name;
    char *value;
};

bool variables_define(struct variables *variables, struct span name, struct span value)
{
    if (variables->count == VARIABLE_LIMIT)
        return false;
    struct variable *variable = memory_zeroed(sizeof *variable);
    *variable = (struct variable){variables->latest, memory_substring(name.data, name.length),
                                  memory_substring(value.data, value.length)};
    variables->latest = variable;
    variables->count++;
    return true;
}

const char *variables_find(const struct variables *variables, struct span name)
{
    for (struct variable *variable = variables->latest; variable; variable = variable->earlier) {
        if (span_is(name, variable->name))
            return variable->value;
    }
    return NULL;
}

void variables_free(struct variables *variables)
{
    while (variables->latest != NULL) {
        struct variable *variable = variables->latest;
        variables->latest = variable->earlier;
        free(variable->name);
        free(variable->value);
        free(variable);
    }
    variables->count = 0;
}
