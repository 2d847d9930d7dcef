#include "outfeed/inn/token.h"

#include <string.h>

bool token_decode(struct span word, struct storage_token *token)
{
    return word.length == 2 * sizeof *token + 2 && word.data[0] == '@' &&
           word.data[word.length - 1] == '@' &&
           hex_decode(word.data + 1, (unsigned char *)token, sizeof *token);
}

bool token_is_valid(struct span word)
{
    struct storage_token token;
    return token_decode(word, &token);
}

void token_format(const struct storage_token *token, struct text *out)
{
    char word[TOKEN_SIZE] = {[0] = '@', [TOKEN_SIZE - 1] = '@'};
    for (size_t i = 0; i < 2 * sizeof *token; i++)
        word[1 + i] =
            "0123456789ABCDEF"[((const unsigned char *)token)[i / 2] >> (i % 2 == 0 ? 4 : 0) & 15];
    text_add(out, word, sizeof word);
}

uint32_t token_number(const struct storage_token *token, size_t offset, size_t size)
{
    uint32_t number = 0;
    for (size_t i = 0; i < size; i++)
        number = number << 8 | token->place[offset + i];
    return number;
}

static bool needs_escape(unsigned char byte)
{
    return byte <= ' ' || byte > '~' || byte == '@' || byte == '%';
}

void token_add_path(const char *path, struct text *out)
{
    const char *first = path;
    while (*first != '\0' && !needs_escape((unsigned char)*first))
        first++;
    if (*first != '\0')
        text_add(out, TOKEN_ESCAPED, 1);
    for (const char *c = path; *c != '\0'; c++)
        text_format(out, needs_escape((unsigned char)*c) ? "%%%02X" : "%c", (unsigned char)*c);
}

char *token_path(const char *word)
{
    if (!span_starts(span_of(word), TOKEN_ESCAPED))
        return memory_string(word);

    struct text path = {0};
    for (const char *c = word + 1; *c != '\0'; c++) {
        unsigned char byte = (unsigned char)*c;
        if (*c == '%' && strnlen(c, 3) == 3 && hex_decode(c + 1, &byte, 1))
            c += 2;
        text_add(&path, (const char *)&byte, 1);
    }
    return path.data;
}
