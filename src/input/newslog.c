#include "outfeed/input/newslog.h"

#include "outfeed/inn/token.h"

#include <string.h>

static bool is_number(struct span word)
{
    int64_t number;
    return span_number(word, 10, &number);
}

static bool skip_date(struct span *rest)
{
    struct span month = span_word(rest), day = span_word(rest), time = span_word(rest);
    return month.length == 3 && is_number(day) && time.length >= 4 &&
           memchr(time.data, ':', time.length);
}

static bool means_accepted(struct span word)
{
    return span_is(word, "+") || span_is(word, "j");
}

/* Takes the next word off `rest` if `fits` says so. */
static struct span take_if(struct span *rest, bool (*fits)(struct span word))
{
    struct span after = *rest, word = span_word(&after);
    if (!fits(word))
        return span_of("");
    *rest = after;
    return word;
}

static bool is_bracket(struct span word)
{
    return word.length >= 2 && word.data[0] == '(' && word.data[word.length - 1] == ')';
}

static struct span read_token(struct span *rest)
{
    struct span bracket = take_if(rest, is_bracket);
    struct line line;
    if (bracket.length > 2 &&
        line_parse_batch((struct span){bracket.data + 1, bracket.length - 2}, &line))
        return line.token;
    return span_of(TOKEN_BY_ID);
}

enum newslog_kind newslog_parse(struct span text, struct line *line)
{
    if (!skip_date(&text))
        return NEWSLOG_MALFORMED;
    struct span first = span_word(&text), second = span_word(&text);
    bool is_b_news = span_starts(second, "<") && first.length > 1;
    /* innd's name for a feeder may be of one character too, such as "?". */
    bool is_innd = first.length == 1 && strchr("+-?jc", first.data[0]) != NULL &&
                   !span_is(second, "+") && !span_is(second, "-");
    if (!is_b_news && !means_accepted(is_innd ? first : second))
        return NEWSLOG_OTHER;

    *line = (struct line){.id = is_b_news ? second : span_word(&text)};
    line->token = read_token(&text);
    if (is_b_news && !(span_is(span_word(&text), "sent") && span_is(span_word(&text), "to")))
        return NEWSLOG_OTHER;
    if (is_innd)
        take_if(&text, is_number);
    line->peers = span_trim(text);
    return line_is_id(line->id) ? NEWSLOG_ACCEPTED : NEWSLOG_MALFORMED;
}

struct span newslog_site(struct span *sites)
{
    while (sites->length > 0 && strchr(", \t", sites->data[0]) != NULL)
        *sites = span_after(*sites, 1);
    size_t length = 0;
    while (length < sites->length && strchr(", \t", sites->data[length]) == NULL)
        length++;
    struct span site = span_head(*sites, length);
    *sites = span_after(*sites, length);
    return site;
}
