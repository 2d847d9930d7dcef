#include "outfeed/queue/line.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/lines.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/inn/token.h"

#include <string.h>

enum {
    EARLIEST_TIME = 600000000, /* in 1989; and no article has that many bytes */
    TOKEN_LIKENESS = 4,
};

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

bool line_add_typed_id(struct span typed, struct text *id)
{
    size_t start = id->length;
    typed = span_trim(typed);
    bool has_brackets = span_starts(typed, "<");
    text_format(id, "%s%.*s%s", has_brackets ? "" : "<", SPAN_ARGS(typed), has_brackets ? "" : ">");
    return line_is_id(span_after(text_span(id), start));
}

static bool parse_time(struct span word, int64_t *seconds)
{
    return span_number(word, 10, seconds) && *seconds >= EARLIEST_TIME && *seconds <= UINT32_MAX;
}

/* A word with '@' at either end is a damaged token, or half of one. */
static bool is_path(struct span word)
{
    int64_t seconds;
    return word.length > 0 && word.length <= TOKEN_LIMIT && word.data[0] != '@' &&
           word.data[0] != '<' && lines_skip_mark(word).length == word.length &&
           word.data[word.length - 1] != '@' && !has_control_character(word) &&
           !parse_time(word, &seconds);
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
    if (!span_number(span_after(word, 2), 10, &value) || value > NEVER / SECOND * 100)
        return;
    unsigned count = value < UINT8_MAX ? (unsigned)value : UINT8_MAX;
    if (word.data[0] == 't')
        line->arrived = value * MILLISECOND;
    else if (word.data[0] == 'r')
        line->due = value * MILLISECOND;
    else if (word.data[0] == 'e')
        line->first_fault = (uint32_t)min64(value, UINT32_MAX);
    else if (word.data[0] == 'd')
        line->deferrals = count;
    else if (word.data[0] == 's')
        line->strikes = count;
    else if (word.data[0] == 'b')
        line->stumbles = count;
    else if (word.data[0] == 'o')
        line->is_refeed = count > 0;
    else if (word.data[0] == 'k')
        line->keeps_order = count > 0;
    else if (word.data[0] == 'h')
        line->was_held = count > 0;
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

/* A path has a slash, which no site has. Failing that it is the first word that is no number. */
static int likeness_to_path(struct span word)
{
    int64_t number;
    return memchr(word.data, '/', word.length) != NULL ? 3 : span_number(word, 10, &number) ? 1 : 2;
}

static bool is_field(struct span word)
{
    return word.length >= 2 && word.data[1] == '=' && memchr(word.data, '/', word.length) == NULL;
}

bool line_parse_batch(struct span text, struct line *line)
{
    int best = 0;
    int64_t seconds = 0, number;
    text = skip_torn_start(text);
    *line = (struct line){0};
    for (struct span word; (word = span_word(&text)).length > 0;) {
        if (word.data[0] == '<' && line->id.length == 0) {
            if (!line_is_id(word))
                return false;
            line->id = word;
        } else if (best > 0 && is_field(word)) {
            parse_field(word, line);
        } else if (parse_time(word, &number)) {
            seconds = seconds > 0 ? seconds : number;
        } else if (best < TOKEN_LIKENESS) {
            int likeness = word.data[0] == '@' || word.data[word.length - 1] == '@'
                               ? TOKEN_LIKENESS
                               : likeness_to_path(word);
            line->token = likeness > best ? word : line->token;
            best = likeness > best ? likeness : best;
        }
    }
    if (line->arrived == 0)
        line->arrived = seconds * SECOND;
    if (best == 0)
        line->token = span_of(TOKEN_BY_ID);
    return names_article(line);
}

bool line_parse_shuffled(struct span text, struct line *line)
{
    bool names_ended = false;
    *line = (struct line){0};
    for (struct span word; (word = span_word(&text)).length > 0;) {
        int64_t number;
        bool is_name = false;
        if (line->token.length == 0 && token_is_valid(word))
            line->token = word;
        else if (line->id.length == 0 && line_is_id(word))
            line->id = word;
        else
            is_name = !span_number(word, 10, &number);
        if (is_name && (names_ended || !peer_name_is_valid(word)))
            return false;
        if (is_name && line->peers.length == 0)
            line->peers = word;
        else if (is_name)
            line->peers.length = (size_t)(word.data + word.length - line->peers.data);
        names_ended |= !is_name && line->peers.length > 0;
    }
    return line->token.length > 0 && line->id.length > 0 && line->peers.length > 0;
}

bool line_parse_input(struct span text, struct line *line, const char **fault)
{
    struct line shuffled;
    *fault = line_parse_channel(text, line);
    if ((*fault != NULL || !token_is_valid(line->token)) && line_parse_shuffled(text, &shuffled)) {
        *line = shuffled;
        *fault = NULL;
    } else if (*fault != NULL || memchr(line->peers.data, '<', line->peers.length) != NULL) {
        struct span whole = line_salvage(text);
        if (whole.length > 0) {
            *fault = "a whole line follows junk";
            return line_parse_channel(whole, line) == NULL;
        }
    }
    return *fault == NULL;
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
