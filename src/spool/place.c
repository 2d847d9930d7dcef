#include "outfeed/spool/place.h"

#include "outfeed/spool/cycbuff_conf.h"

#include <stdatomic.h>
#include <string.h>

/* Never 0, which stands for a free slot. */
static uint64_t key_of(const struct storage_token *token)
{
    const char name[] = {(char)token->method, (char)token->class};
    return span_hash(token->method == METHOD_CNFS
                         ? (struct span){(const char *)token->place, CYCBUFF_NAME_SIZE}
                         : (struct span){name, sizeof name}) |
           UINT64_C(1) << 63;
}

size_t place_number(const struct storage_token *token)
{
    static _Atomic(uint64_t) keys[PLACE_LIMIT];
    uint64_t key = key_of(token);
    for (size_t i = 0; i < PLACE_LIMIT; i++) {
        size_t number = (size_t)((key + i) % PLACE_LIMIT);
        uint64_t found = keys[number];
        if ((found == 0 && atomic_compare_exchange_strong(&keys[number], &found, key)) ||
            found == key)
            return number;
    }
    return (size_t)(key % PLACE_LIMIT);
}

bool place_is_same(const struct storage_token *one, const struct storage_token *other)
{
    return key_of(one) == key_of(other);
}

void place_describe(const struct storage_token *token, struct text *out)
{
    const char *name = (const char *)token->place;
    const char *method = token->method == METHOD_TRADSPOOL  ? "tradspool"
                         : token->method == METHOD_TIMEHASH ? "timehash"
                         : token->method == METHOD_TIMECAF  ? "timecaf"
                                                            : NULL;
    if (token->method == METHOD_CNFS) {
        text_add_string(out, "the cyclic buffer ");
        text_add_printable(out, (struct span){name, strnlen(name, CYCBUFF_NAME_SIZE)});
    } else if (method != NULL) {
        text_format(out, "storage class %u of %s", token->class, method);
    } else {
        text_format(out, "storage class %u of method %u", token->class, token->method);
    }
}
