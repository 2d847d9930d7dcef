#include "outfeed/report/result.h"

#include <stdarg.h>
#include <stdio.h>

static __attribute__((format(printf, 2, 0))) json_t *make_result(bool ok, const char *format,
                                                                 va_list arguments)
{
    char message[4096];
    vsnprintf(message, sizeof message, format, arguments);
    return json_pack("{sb so}", "ok", ok, ok ? "message" : "error", field_printable(message));
}

json_t *result_failure(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *result = make_result(false, format, arguments);
    va_end(arguments);
    return result;
}

json_t *result_success(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *result = make_result(true, format, arguments);
    va_end(arguments);
    return result;
}

json_t *result_not_applicable(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *result = make_result(false, format, arguments);
    va_end(arguments);
    json_object_set_new(result, "not_applicable", json_true());
    return result;
}

json_t *result_for_all(const char *command, json_t *names, json_t *failure)
{
    size_t count = json_array_size(names);
    json_t *result = failure != NULL
                         ? failure
                         : result_success("%s: %zu peer%s", command, count, count == 1 ? "" : "s");
    json_object_set_new(result, "changed", names);
    return result;
}

json_t *result_no_such_peer(const char *name)
{
    json_t *result = result_failure("there is no peer %s", name);
    json_object_set_new(result, "no_such_peer", json_true());
    return result;
}
