#include "outfeed/report/fields.h"

#include "outfeed/base/text.h"

json_t *field_printable(const char *string)
{
    if (string == NULL)
        return json_null();
    struct text printable = {0};
    text_add_printable(&printable, span_of(string));
    json_t *value = json_string(printable.data);
    text_free(&printable);
    return value;
}

int64_t field_integer(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

double field_number(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

bool field_flag(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

const char *field_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text != NULL ? text : "";
}
