#include "outfeed/config/lexer.h"

#include <string.h>

static char peek(const struct lexer *lexer, size_t ahead)
{
    if (ahead >= lexer->rest.length)
        return '\0';
    return lexer->rest.data[ahead];
}

static char take(struct lexer *lexer)
{
    char c = peek(lexer, 0);
    if (c != '\0')
        lexer->rest = span_after(lexer->rest, 1);
    if (c == '\n')
        lexer->lines_pending++;
    return c;
}

static bool is_one_of(char c, const char *set)
{
    return c != '\0' && strchr(set, c) != NULL;
}

/* The size of a no-break space there, in UTF-8 or Latin-1, or 0. Web pages and mail are full of
 * them. */
static size_t hard_blank(const struct lexer *lexer, size_t ahead)
{
    if (peek(lexer, ahead) == '\xc2' && peek(lexer, ahead + 1) == '\xa0')
        return 2;
    return peek(lexer, ahead) == '\xa0';
}

/* Within a value, one is part of it. */
static bool ends_at_hard_blank(const struct lexer *lexer, char last, bool in_value)
{
    size_t ahead = 0;
    if ((unsigned char)last > '~' && peek(lexer, 0) == '\xa0')
        return false; /* the rest of some other character */
    while (hard_blank(lexer, ahead) > 0)
        ahead += hard_blank(lexer, ahead);
    return ahead > 0 &&
           (!in_value || peek(lexer, ahead) == '\0' || is_one_of(peek(lexer, ahead), "#} \t\r\n"));
}

void lexer_skip_line(struct lexer *lexer)
{
    while (peek(lexer, 0) != '\0' && peek(lexer, 0) != '\n')
        take(lexer);
}

static char unescape(char c)
{
    static const char letters[] = "abfnrtv", meanings[] = "\a\b\f\n\r\t\v";
    if (!is_one_of(c, letters))
        return c;
    return meanings[strchr(letters, c) - letters];
}

/* As in innfeed, and unlike in C, a string knows no numeric escapes: "\101" is "101". */
static enum token_kind read_string(struct lexer *lexer, struct text *text)
{
    for (char c = take(lexer); c != '"'; c = take(lexer)) {
        if (c == '\\' && peek(lexer, 0) == '\n') {
            take(lexer);
            continue;
        }
        if (c == '\\')
            c = unescape(take(lexer));
        if (c == '\0')
            return TOKEN_UNCLOSED_QUOTE;
        text_add(text, &c, 1);
    }
    return TOKEN_QUOTED;
}

static enum token_kind read_character(struct lexer *lexer, struct text *text)
{
    char c = take(lexer);
    if (c == '\\' && is_one_of(peek(lexer, 0), "01234567")) {
        int value = 0;
        for (int i = 0; i < 3 && is_one_of(peek(lexer, 0), "01234567"); i++)
            value = 8 * value + take(lexer) - '0';
        c = (char)value;
    } else if (c == '\\' && (peek(lexer, 0) != '\'' || peek(lexer, 1) == '\'')) {
        c = unescape(take(lexer));
    }
    text_add(text, &c, 1);
    return take(lexer) == '\'' ? TOKEN_QUOTED : TOKEN_UNCLOSED_QUOTE;
}

static enum token_kind read_word(struct lexer *lexer, char first, bool in_value, struct text *text)
{
    bool in_variable = false;
    for (char c = first;; c = take(lexer)) {
        text_add(text, &c, 1);
        char next = peek(lexer, 0);
        in_variable = (in_variable && c != '}') || (c == '$' && next == '{');
        if (next == '\0' || is_one_of(next, "#:'\" \t\r\n") ||
            (is_one_of(next, "{}") && !in_value && !in_variable) ||
            ends_at_hard_blank(lexer, c, in_value))
            return TOKEN_WORD;
    }
}

enum token_kind lexer_next(struct lexer *lexer, bool in_value, struct text *text)
{
    while (is_one_of(peek(lexer, 0), "# \t\r\n") || hard_blank(lexer, 0) > 0) {
        if (take(lexer) == '#')
            lexer_skip_line(lexer);
    }
    lexer->line += lexer->lines_pending;
    lexer->lines_pending = 0;
    text_clear(text);
    text_add(text, "", 0);

    char c = take(lexer);
    bool stands_alone = peek(lexer, 0) == '\0' || is_one_of(peek(lexer, 0), "# \t\r\n");
    if (is_one_of(c, "{}") && (!in_value || stands_alone))
        return c == '{' ? TOKEN_OPEN : TOKEN_CLOSE;
    switch (c) {
    case '\0':
        return TOKEN_END;
    case ':':
        return TOKEN_COLON;
    case '"':
        return read_string(lexer, text);
    case '\'':
        return read_character(lexer, text);
    default:
        return read_word(lexer, c, in_value, text);
    }
}
