#include "outfeed/inn/storage.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <inn/storage.h>

_Static_assert(sizeof(struct storage_token) == sizeof(TOKEN), "a token is copied byte for byte");

static bool is_open;

static TOKEN inn_token(const struct storage_token *token)
{
    TOKEN copy;
    memcpy(&copy, token, sizeof copy);
    return copy;
}

bool storage_open(void)
{
    bool preopen = true;
    storage_close();
    is_open = SMsetup(SM_PREOPEN, &preopen) && SMinit();
    return is_open;
}

void storage_close(void)
{
    if (is_open)
        SMshutdown();
    is_open = false;
}

enum storage_answer storage_read(const struct storage_token *token, struct stored *stored)
{
    errno = 0; /* the library takes a stale ENOENT for its own */
    ARTHANDLE *handle = SMretrieve(inn_token(token), RETR_ALL);
    if (handle != NULL) {
        *stored = (struct stored){{handle->data, handle->len}, handle, NULL};
        return STORAGE_FOUND;
    }
    *stored = (struct stored){.cause = SMerrorstr != NULL ? SMerrorstr : "unknown error"};
    if (SMerrno == SMERR_NOENT || strstr(stored->cause, "size overflow") != NULL)
        return STORAGE_ABSENT;
    return SMerrno == SMERR_UNINIT ? STORAGE_SHUT : STORAGE_FAILED;
}

void storage_release(void *handle)
{
    SMfreearticle(handle);
}

bool storage_is_mapped(const struct storage_token *token)
{
    char *explanation = SMexplaintoken(inn_token(token));
    bool mapped = explanation == NULL || strstr(explanation, "file=/") != NULL;
    free(explanation);
    return mapped;
}
