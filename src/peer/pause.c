#include "outfeed/peer/pause.h"

#include "outfeed/base/file.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#define SUFFIX ".paused"

enum {
    REASON_LIMIT = 4096
};

bool pause_parse_name(const char *file_name, struct span *peer)
{
    *peer = span_of(file_name);
    return span_strip_suffix(peer, SUFFIX);
}

void pause_free(struct pause *pause)
{
    free(pause->reason);
    free(pause->file_name);
    *pause = (struct pause){0};
}

void pause_load(struct pause *pause, struct store *store, const char *peer, const char *file_name)
{
    pause->seen = store->scans;
    if (pause->reason != NULL || pause->is_unsaved)
        return;
    char *name = file_name != NULL ? memory_string(file_name) : memory_format("%s" SUFFIX, peer);
    struct text reason = {0};
    if (file_load(store->directory, name, REASON_LIMIT, &reason) == 0) {
        *pause = (struct pause){
            .reason = reason.data, .file_name = name, .seen = store->scans, .is_unsaved = false};
    } else {
        text_free(&reason);
        free(name);
    }
}

void pause_end_scan(struct pause *pause, const struct store *store)
{
    if (pause->reason != NULL && !pause->is_unsaved && pause->seen < store->scans)
        pause_free(pause);
}

int pause_set(struct pause *pause, struct store *store, const char *peer, const char *reason)
{
    char *name = pause->file_name != NULL ? memory_string(pause->file_name)
                                          : memory_format("%s" SUFFIX, peer);
    int result = 0;
    if (reason != NULL)
        result = file_replace(store->directory, name, span_of(reason));
    else if (unlinkat(store->directory, name, 0) < 0 && errno != ENOENT)
        result = -errno;
    store_note_names(store);
    pause_free(pause);
    *pause = (struct pause){.reason = reason != NULL ? memory_string(reason) : NULL,
                            .file_name = NULL,
                            .seen = store->scans,
                            .is_unsaved = result < 0};
    if (reason != NULL || result < 0)
        pause->file_name = name;
    else
        free(name);
    return result;
}
