#include "outfeed/queue/line.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/lines.h"
#include "outfeed/inn/token.h"

#include <string.h>

static bool has_control_character(struct span word)
{
    bool found = false;
    for (size_t i = 0; i < word.length; i++)
        found |= (unsigned char)word.data[i] <= ' ' || word.data[i] == 0x7f;
    return found;
}

bool line_is_id(struct span word)
{
    return word.length >= 3 && word.length <= ID_LIMIT && word.data[0] == '<' &&
           word.data[word.length - 1] == '>' && !has_control_character(word);
}

/* A word with '@' at either end is a damaged token, or half of one. */
static bool is_path(struct span word)
{
    return word.length > 0 && word.length <= TOKEN_LIMIT && word.data[0] != '@' &&
           word.data[0] != '<' && lines_skip_mark(word).length == word.length &&
           word.data[word.length - 1] != '@' && !has_control_character(word);
}

/* With no id to go with it, a word must look more like a path than junk does. */
static bool is_plain_path(struct span word)
{
    for (size_t i = 0; i < word.length; i++) {
        if ((unsigned char)word.data[i] > '~')
            return false;
    }
    return is_path(word) && word.data[0] != '#' && memchr(word.data, '/', word.length) != NULL;
}

static bool names_article(const struct line *line)
{
    return token_is_valid(line->token) ||
           (line->id.length > 0 ? is_path(line->token) : is_plain_path(line->token));
}

const char *line_parse_channel(struct span text, struct line *line)
{
    *line = (struct line){.token = span_word(&text)};
    struct span id = span_word(&text);
    line->peers = span_trim(text);
    if (line_is_id(id))
        line->id = id;
    else if (!span_is(id, "-"))
        return "expected a message-id of at most 250 bytes as its second word";
    if (!names_article(line))
        return "expected a storage token or a path as its first word";
    return line->peers.length == 0 ? "expected the name of a peer after the message-id" : NULL;
}

struct span line_salvage(struct span text)
{
    struct line line;
    for (size_t start = text.length; start-- > 1;) {
        struct span rest = span_after(text, start);
        bool begins = text.data[start - 1] == '\0' ||
                      (rest.data[0] == '@' && token_is_valid(span_head(rest, TOKEN_SIZE)));
        if (begins && line_parse_channel(rest, &line) == NULL)
            return rest;
        if (text.data[start - 1] == '\0')
            break;
    }
    return span_of("");
}

static void parse_field(struct span word, struct line *line)
{
    int64_t value;
    if (word.length < 3 || word.data[1] != '=' || !span_number(span_after(word, 2), 10, &value) ||
        value > NEVER / SECOND * 100)
        return;
    unsigned count = value < UINT8_MAX ? (unsigned)value : UINT8_MAX;
    if (word.data[0] == 't')
        line->arrived = value * MILLISECOND;
    else if (word.data[0] == 'r')
        line->due = value * MILLISECOND;
    else if (word.data[0] == 'd')
        line->deferrals = count;
    else if (word.data[0] == 's')
        line->strikes = count;
    else if (word.data[0] == 'b')
        line->stumbles = count;
}

/* A power cut may leave half a line, behind which its writer then goes on. */
static struct span skip_torn_start(struct span text)
{
    const char *id =
        text.length > 0 && text.data[0] == '@' ? memrchr(text.data, '<', text.length) : NULL;
    if (id == NULL || id - text.data <= TOKEN_SIZE + 1)
        return text;
    struct span last = span_after(text, (size_t)(id - text.data) - TOKEN_SIZE - 1);
    return id[-1] == ' ' && token_is_valid(span_head(last, TOKEN_SIZE)) ? last : text;
}

bool line_parse_batch(struct span text, struct line *line)
{
    text = skip_torn_start(text);
    *line = (struct line){.token = span_word(&text)};
    struct span word = span_word(&text);
    if (line_is_id(line->token)) {
        line->id = line->token;
        line->token = word;
        word = span_word(&text);
    } else if (span_starts(word, "<")) {
        if (!line_is_id(word))
            return false;
        line->id = word;
        word = span_word(&text);
    }

    int64_t seconds;
    if (word.length > 0 && span_number(line->token, 10, &seconds) && seconds <= UINT32_MAX &&
        (token_is_valid(word) || is_plain_path(word))) {
        line->arrived = seconds * SECOND;
        line->token = word;
        word = span_word(&text);
    }
    for (; word.length > 0; word = span_word(&text))
        parse_field(word, line);
    return names_article(line);
}

bool line_parse_torn(struct span text, struct line *line)
{
    bool whole =
        line_parse_batch(text, line) && (line->id.length > 0 || token_is_valid(line->token));
    *line = (struct line){.token = line->token, .id = line->id};
    return whole;
}

void line_format(const struct line *line, struct text *out)
{
    struct span id = line->id.length > 0 ? line->id : span_of("-");
    text_add(out, line->token.data, line->token.length);
    text_add(out, " ", 1);
    text_add(out, id.data, id.length);
}
