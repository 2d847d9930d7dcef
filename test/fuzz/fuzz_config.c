#include "fuzz.h"

#include "outfeed/config/peer_name.h"
#include "outfeed/config/settings.h"

#include <string.h>

void fuzz(struct span input)
{
    /* With no slash to be had, $INCLUDE and password-file stay in this directory. */
    char *text = memory_substring(input.data, input.length);
    for (size_t i = 0; i < input.length; i++) {
        if (text[i] == '/' || text[i] == '\'')
            text[i] = text[i] == '/' || memchr(text, '\\', input.length) != NULL ? '_' : '\'';
    }
    fuzz_put_file("conf", (struct span){text, input.length});
    fuzz_put_file("other", span_of("peer other {\n}\n"));
    free(text);

    struct text description = {0};
    struct settings *settings = settings_load("conf", NULL, 0);
    REQUIRE(settings->report.errors == 0 || settings->peer_count == 0);
    for (size_t i = 0; i < settings->peer_count; i++) {
        const struct peer_settings *peer = settings->peers[i];
        REQUIRE(peer_name_is_valid(span_of(peer->name)));
        REQUIRE(peer->password == NULL || strpbrk(peer->password, "\r\n") == NULL);
    }
    settings_describe(settings, NULL, &description);
    fuzz_require_text(text_span(&settings->report.messages));
    text_free(&description);
    settings_free(settings);
}
