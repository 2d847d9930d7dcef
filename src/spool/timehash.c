#include "outfeed/spool/timehash.h"

#include "outfeed/inn/inn.h"
#include "outfeed/spool/absence.h"
#include "outfeed/spool/article_file.h"

#include <stdlib.h>

enum spool_result timehash_fetch(const struct storage_token *token, struct fetch *fetch)
{
    const unsigned char *time = token->place;
    const char *top = inn()->patharticles;
    char *path = memory_format("%s/time-%02x/%02x/%02x/%04x-%02x%02x", top, token->class, time[1],
                               time[2], (unsigned)token_number(token, 4, 2), time[0], time[3]);
    fetch_note_file(fetch, path);
    int error = article_file_read(path, 0, &fetch->bytes);
    enum spool_result result = error < 0 ? absence_explain(fetch, top, path, error) : SPOOL_FOUND;
    free(path);
    return result;
}
