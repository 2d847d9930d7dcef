#include "outfeed/nntp/reply.h"

#include <stdlib.h>
#include <string.h>

enum {
    QUOTE_LIMIT = 120
};

static int parse_code(struct span line)
{
    if (line.length < 3 || (line.length > 3 && line.data[3] != ' ' && line.data[3] != '\t'))
        return 0;
    int code = 0;
    for (size_t i = 0; i < 3; i++) {
        if (line.data[i] < '0' || line.data[i] > '9')
            return 0;
        code = 10 * code + line.data[i] - '0';
    }
    return code;
}

enum reply_status reply_next(struct reply_reader *reader, struct span *input, struct reply *reply)
{
    if (reader->spent)
        reply_reader_free(reader);

    struct span line = *input;
    bool whole = span_line(input, &line);
    if (reader->partial.length + line.length > REPLY_LIMIT)
        return REPLY_ENDLESS;
    if (line.length > 0 && (!whole || reader->partial.length > 0))
        text_add(&reader->partial, line.data, line.length);
    if (!whole) {
        input->length = 0;
        return REPLY_NONE;
    }

    if (reader->partial.length > 0) {
        line = text_span(&reader->partial);
        reader->spent = true;
    }
    if (line.length > 0 && line.data[line.length - 1] == '\r')
        line.length--;
    *reply = (struct reply){.line = line, .code = parse_code(line)};
    return REPLY_READY;
}

void reply_reader_free(struct reply_reader *reader)
{
    text_free(&reader->partial);
    reader->spent = false;
}

struct span reply_id(const struct reply *reply)
{
    struct span rest = span_after(reply->line, reply->code != 0 ? 3 : reply->line.length);
    struct span word = span_word(&rest);
    return span_starts(word, "<") ? word : span_of("");
}

char *reply_quote(const struct reply *reply, const char *secret)
{
    struct text quoted = {0};
    struct span rest = reply->line;
    text_add(&quoted, "", 0);
    while (rest.length > 0 && quoted.length < QUOTE_LIMIT) {
        bool is_secret = secret != NULL && secret[0] != '\0' && span_starts(rest, secret);
        text_add_printable(&quoted, is_secret ? span_of("(hidden)") : span_head(rest, 1));
        rest = span_after(rest, is_secret ? strlen(secret) : 1);
    }
    if (rest.length > 0)
        text_add_string(&quoted, "...");
    return quoted.data;
}

void reply_memo_free(struct reply_memo *memo)
{
    text_free(&memo->raw);
    free(memo->words);
    *memo = (struct reply_memo){0};
}

const char *reply_words(const struct reply *reply, struct span id, const char *secret,
                        struct reply_memo *memo)
{
    struct span rest = span_after(reply->line, smaller(4, reply->line.length));
    if (id.length > 0 && rest.length >= id.length && rest.data[0] == '<' &&
        rest.data[id.length - 1] == '>')
        rest = span_after(rest, id.length);
    if (rest.length == 0 || (rest = span_trim(rest)).length == 0)
        return "";
    if (memo->code == reply->code && memo->raw.length == rest.length &&
        memcmp(memo->raw.data, rest.data, rest.length) == 0)
        return memo->words;

    reply_memo_free(memo);
    text_add(&memo->raw, rest.data, rest.length);
    char *quoted = reply_quote(&(struct reply){.line = rest}, secret);
    memo->code = reply->code;
    memo->words = memory_format("%d %s", reply->code, quoted);
    free(quoted);
    return memo->words;
}
