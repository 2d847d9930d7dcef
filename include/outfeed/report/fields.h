/* The fields of the JSON objects that all reports are made of. */
#ifndef OUTFEED_REPORT_FIELDS_H
#define OUTFEED_REPORT_FIELDS_H

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* Any bytes, made printable; NULL becomes null. */
json_t *field_printable(const char *string);

/* Fields of an object, or 0 and "" where there is none. */
int64_t field_integer(const json_t *object, const char *key);
double field_number(const json_t *object, const char *key);
bool field_flag(const json_t *object, const char *key);
const char *field_text(const json_t *object, const char *key);

#endif
