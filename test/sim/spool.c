#include "spool.h"

#include "books.h"
#include "fiber.h"

#include "outfeed/inn/history.h"
#include "outfeed/inn/storage.h"

#include <stdlib.h>

struct spool_faults spool_faults;

void spool_format(size_t number, struct text *text)
{
    text_format(text, "Path: sim\r\nMessage-ID: <%zu@sim>\r\n\r\n%0*zu\r\n.\r\n", number,
                number % 97 == 0 ? 20000 : 20, number);
}

bool storage_open(void)
{
    return !spool_faults.is_shut;
}

void storage_close(void)
{
}

enum storage_answer storage_read(const struct storage_token *token, struct stored *stored)
{
    size_t number = 0;
    for (size_t i = 0; i < sizeof token->place; i++)
        number = number << 8 | token->place[i];
    if (spool_faults.read_time > 0)
        fiber_sleep(between(0, spool_faults.read_time));
    *stored = (struct stored){.cause = "Input/output error"};
    if (spool_faults.is_shut)
        return STORAGE_SHUT;
    if ((int)(number * 37 % 100) < spool_faults.unreadable)
        return STORAGE_FAILED;
    if (number >= books_count() || (books_at(number)->is_gone && number % 2 == 0))
        return STORAGE_ABSENT;

    /* The place of one that is gone may hold another. */
    struct text text = {0};
    spool_format(books_at(number)->is_gone ? number + 1000000 : number, &text);
    *stored = (struct stored){text_span(&text), text.data, NULL};
    return STORAGE_FOUND;
}

void storage_release(void *handle)
{
    free(handle);
}

bool storage_is_mapped(const struct storage_token *token)
{
    return token != NULL;
}

enum history_answer history_find(struct span id, struct text *token)
{
    (void)id, (void)token;
    return HISTORY_UNAVAILABLE;
}

void history_close(void)
{
}
