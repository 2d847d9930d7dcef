#include "outfeed/inn/token.h"

/* For each byte, one more than its value as a hex digit, or zero. */
static const unsigned char hex_digits[256] = {
    ['0'] = 1, 2,  3,  4,  5,  6,          7,  8,  9,  10, ['A'] = 11,
    12,        13, 14, 15, 16, ['a'] = 11, 12, 13, 14, 15, 16,
};

/* TextToToken() does this too, at the cost of reading a small article. */
bool token_decode(struct span word, struct storage_token *token)
{
    if (word.length != 2 * sizeof *token + 2 || word.data[0] != '@' ||
        word.data[word.length - 1] != '@')
        return false;
    const unsigned char *digits = (const unsigned char *)word.data + 1;
    int invalid = 0;
    for (size_t i = 0; i < sizeof *token; i++) {
        int high = hex_digits[digits[2 * i]] - 1, low = hex_digits[digits[2 * i + 1]] - 1;
        invalid |= high | low;
        ((unsigned char *)token)[i] = (unsigned char)(16 * high + low);
    }
    return invalid >= 0;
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
