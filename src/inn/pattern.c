#include "outfeed/inn/pattern.h"

#include <fnmatch.h>
#include <limits.h>
#include <string.h>

enum {
    FIRST_LETTER = 0x80,
    LETTER_LIMIT = UCHAR_MAX + 1 - FIRST_LETTER,
    LONGEST_SEQUENCE = 6,
};

/* fnmatch() agrees with wildmat on stars. It differs on what brackets hold, and it
 * reads UTF-8 only in some locales. So for any other pattern, each different character of
 * the name becomes a letter of one byte, and the pattern is spelled in those letters. */
struct alphabet {
    uint32_t characters[LETTER_LIMIT];
    size_t count;
};

/* Takes a character off `rest`, which is not empty. A byte that starts no sequence is one. */
static uint32_t take_character(struct span *rest)
{
    const unsigned char *bytes = (const unsigned char *)rest->data;
    size_t length = 0, taken = 1;
    while (length < CHAR_BIT && (bytes[0] & 0x80U >> length) != 0)
        length++;
    uint32_t character = bytes[0] & 0x7FU >> length;
    while (taken < smaller(length, rest->length) && (bytes[taken] & 0xC0) == 0x80)
        character = character << 6 | (bytes[taken++] & 0x3FU);
    bool is_sequence = length > 1 && length <= LONGEST_SEQUENCE && taken == length;
    *rest = span_after(*rest, is_sequence ? length : 1);
    return is_sequence ? character : bytes[0];
}

static size_t index_of(const struct alphabet *alphabet, uint32_t character)
{
    size_t index = 0;
    while (index < alphabet->count && alphabet->characters[index] != character)
        index++;
    return index;
}

/* Returns false if the alphabet has no such letter. */
static bool add_letter(const struct alphabet *alphabet, size_t index, struct text *out)
{
    text_add(out, &(char){(char)(FIRST_LETTER + index)}, 1);
    return index < alphabet->count;
}

static bool spell_name(struct span name, struct alphabet *alphabet, struct text *out)
{
    bool fits = true;
    while (fits && name.length > 0) {
        uint32_t character = take_character(&name);
        size_t index = index_of(alphabet, character);
        if (index == alphabet->count && index < LETTER_LIMIT)
            alphabet->characters[alphabet->count++] = character;
        fits = add_letter(alphabet, index, out);
    }
    return fits;
}

static bool is_member(struct span members, uint32_t character)
{
    while (members.length > 0) {
        uint32_t first = take_character(&members), last = first;
        if (members.length > 1 && members.data[0] == '-') {
            members = span_after(members, 1);
            last = take_character(&members);
        }
        if (character == first || (character > first && character <= last))
            return true;
    }
    return false;
}

/* `rest` starts behind the '['. Returns false if the class is not closed, or holds no letter. */
static bool spell_class(struct span *rest, const struct alphabet *alphabet, struct text *out)
{
    bool is_inverted = span_starts(*rest, "^"), has_letter = false;
    *rest = span_after(*rest, is_inverted);
    const char *end = rest->length > 1 ? memchr(rest->data + 1, ']', rest->length - 1) : NULL;
    if (end == NULL)
        return false;
    struct span members = span_head(*rest, (size_t)(end - rest->data));
    *rest = span_after(*rest, members.length + 1);

    text_add_string(out, "[");
    for (size_t i = 0; i < alphabet->count; i++) {
        if (is_member(members, alphabet->characters[i]) != is_inverted)
            has_letter = add_letter(alphabet, i, out);
    }
    text_add_string(out, "]");
    return has_letter;
}

/* Returns false if no name in that alphabet can match. */
static bool spell_pattern(struct span rest, const struct alphabet *alphabet, struct text *out)
{
    bool may_match = true;
    while (may_match && rest.length > 0) {
        uint32_t character = take_character(&rest);
        if (character == '*' || character == '?')
            text_add_string(out, character == '*' ? "*" : "?");
        else if (character == '[')
            may_match = spell_class(&rest, alphabet, out);
        else if (character != '\\')
            may_match = add_letter(alphabet, index_of(alphabet, character), out);
        else
            may_match = rest.length > 0 &&
                        add_letter(alphabet, index_of(alphabet, take_character(&rest)), out);
    }
    return may_match;
}

bool pattern_matches(const char *pattern, const char *name)
{
    if (strpbrk(pattern, "?[\\") == NULL)
        return fnmatch(pattern, name, 0) == 0;

    struct alphabet alphabet = {.count = 0};
    struct text spelled_name = {0}, spelled_pattern = {0};
    bool matches = spell_name(span_of(name), &alphabet, &spelled_name) &&
                   spell_pattern(span_of(pattern), &alphabet, &spelled_pattern) &&
                   fnmatch(text_span(&spelled_pattern).data, text_span(&spelled_name).data, 0) == 0;
    text_free(&spelled_name);
    text_free(&spelled_pattern);
    return matches;
}
