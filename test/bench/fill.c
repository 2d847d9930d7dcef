/* fill FIRST COUNT SIZE text|binary
 *
 * Stores articles <FIRST@bench.test> and onwards in the spool of $INNCONF, each SIZE bytes on the
 * wire, and prints `TOKEN <id>` for each. innd must not be running. */
#include "outfeed/base/log.h"
#include "outfeed/base/text.h"

#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>

#include <inn/innconf.h>
#include <inn/messages.h>
#include <inn/storage.h>

static uint32_t next_random(void)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005U + 1442695040888963407U;
    return state >> 33;
}

/* Made-up words of uneven frequency, which compress about as well as prose. */
static void add_text_line(struct text *article)
{
    for (size_t start = article->length; article->length < start + 64;) {
        uint32_t word = next_random() % (1 + next_random() % (1 + next_random() % 4000));
        for (uint32_t letters = word * 2654435761U, left = 2 + word % 7; left > 0;
             left--, letters /= 13)
            text_add(article, &"etaoinshrdlcu"[letters % 13], 1);
        text_add(article, " ", 1);
    }
}

/* As yEnc does, this has all bytes but a few. */
static void add_binary_line(struct text *article)
{
    char line[128];
    for (size_t i = 0; i < sizeof line; i++) {
        line[i] = (char)next_random();
        if (line[i] == '\0' || line[i] == '\r' || line[i] == '\n' || (i == 0 && line[i] == '.'))
            line[i] = '=';
    }
    text_add(article, line, sizeof line);
}

static void make_article(struct text *article, long number, size_t size, bool binary)
{
    text_clear(article);
    text_format(article,
                "Path: bench.test!not-for-mail\r\nFrom: Bench <bench@bench.test>\r\nNewsgroups: "
                "test.one\r\n"
                "Subject: Article %ld\r\nDate: Thu, 1 Jan 2026 00:00:00 +0000\r\n"
                "Message-ID: <%ld@bench.test>\r\nXref: bench.test test.one:%ld\r\n\r\n",
                number, number, number + 1);
    while (article->length < size) {
        (binary ? add_binary_line : add_text_line)(article);
        text_add(article, "\r\n", 2);
    }
    article->length = size - 7;
    article->data[article->length - 1] = '-';
    text_add_string(article, "--\r\n.\r\n");
}

int main(int argc, char **argv)
{
    bool yes = true;
    message_handlers_notice(0); /* they would go to stdout */
    if (argc != 5 || !innconf_read(NULL) || !SMsetup(SM_RDWR, &yes) || !SMsetup(SM_PREOPEN, &yes) ||
        !SMinit())
        log_fatal("usage: INNCONF=FILE fill FIRST COUNT SIZE text|binary");
    long first = strtol(argv[1], NULL, 10), count = strtol(argv[2], NULL, 10);

    struct text article = {0};
    for (long number = first; number < first + count; number++) {
        char groups[64];
        make_article(&article, number, strtoul(argv[3], NULL, 10), strcmp(argv[4], "binary") == 0);
        ARTHANDLE handle = {
            .type = TOKEN_EMPTY,
            .iov = &(struct iovec){article.data, article.length},
            .iovcnt = 1,
            .len = article.length,
            .groups = groups,
            .groupslen = snprintf(groups, sizeof groups, "test.one:%ld\r\n", number + 1) - 2,
        };
        TOKEN token = SMstore(handle);
        if (token.type == TOKEN_EMPTY)
            log_fatal("cannot store an article: %s", SMerrorstr);
        printf("%s <%ld@bench.test>\n", TokenToText(token), number);
    }
    text_free(&article);
    SMshutdown();
    return 0;
}
