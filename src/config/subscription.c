#include "outfeed/config/subscription.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/md5.h"
#include "outfeed/inn/pattern.h"

#include <ctype.h>
#include <string.h>

static void split(struct span rest, char separator, struct ring *words)
{
    while (rest.length > 0) {
        struct span word = span_cut(&rest, separator);
        if (word.length > 0)
            pointers_push(words, memory_substring(word.data, word.length));
    }
}

/* ---- Flags ---- */

/* As in innd, it ends at the first byte that is no digit. */
static int64_t number_or(struct span text, int64_t otherwise)
{
    size_t digits = 0;
    while (digits < text.length && isdigit((unsigned char)text.data[digits]))
        digits++;
    int64_t number = NEVER;
    span_number(span_head(text, digits), 10, &number);
    return digits > 0 ? number : otherwise;
}

static bool read_checks(struct subscription *subscription, struct span letters)
{
    for (const char *letter = letters.data; letter < letters.data + letters.length; letter++) {
        if (strchr("cCdefjoOp", *letter) == NULL)
            return false;
        if (*letter == 'c' || *letter == 'C') {
            subscription->no_control = *letter == 'c';
            subscription->only_control = *letter == 'C';
        }
        subscription->needs_distribution |= *letter == 'd';
        subscription->needs_all_groups |= *letter == 'e';
        subscription->no_filtered |= *letter == 'f';
        subscription->takes_trash |= *letter == 'j';
        subscription->needs_overview |= *letter == 'o';
        subscription->takes_no_origin |= *letter == 'O';
        subscription->ignores_path |= *letter == 'p';
    }
    return true;
}

static bool read_moderation(struct subscription *subscription, struct span letters)
{
    for (const char *letter = letters.data; letter < letters.data + letters.length; letter++) {
        if (*letter != 'm' && *letter != 'u')
            return false;
        subscription->only_moderated |= *letter == 'm';
        subscription->only_unmoderated |= *letter == 'u';
    }
    return true;
}

/* [@]FIRST[-LAST]/DIVISOR[_OFFSET] */
static bool read_hash_range(struct subscription *subscription, struct span text)
{
    struct hash_range range = {.is_quick = span_starts(text, "@")};
    struct span offset = span_after(text, range.is_quick), divisor = span_cut(&offset, '_'),
                last = span_cut(&divisor, '/'), first = span_cut(&last, '-');
    range.first = number_or(first, -1);
    range.last = number_or(last, range.first);
    range.divisor = number_or(divisor, 0);
    range.offset = number_or(offset, 0);
    *(struct hash_range *)ring_push(&subscription->hash_ranges, sizeof range) = range;
    return range.first >= 0 && range.divisor > 0 && range.offset <= MD5_SIZE - 4;
}

static bool read_flag(struct subscription *subscription, char letter, struct span value)
{
    switch (letter) {
    case '<':
        subscription->max_size = number_or(value, subscription->max_size);
        return true;
    case '>':
        subscription->min_size = number_or(value, subscription->min_size);
        return true;
    case 'C':
        subscription->max_crossposts = number_or(value, 2);
        return true;
    case 'G':
        subscription->max_groups = number_or(value, 1);
        return true;
    case 'H':
        subscription->max_hops = number_or(value, 1);
        return true;
    case 'U':
        subscription->max_followups = number_or(value, 1);
        return true;
    case 'A':
        return read_checks(subscription, value);
    case 'N':
        return read_moderation(subscription, value);
    case 'Q':
        return read_hash_range(subscription, value);
    case 'O':
        pointers_free(&subscription->originators);
        split(value, '/', &subscription->originators);
        return subscription->originators.count > 0;
    default:
        return strchr("BFIPSTW", letter) != NULL; /* these say how it is fed, not what */
    }
}

bool subscription_of_site(struct subscription *subscription, const struct site *site,
                          struct text *unknown)
{
    split(span_of(site->patterns), ',', &subscription->patterns);
    split(span_of(site->distributions), ',', &subscription->distributions);
    split(span_of(site->exclusions), ',', &subscription->exclusions);
    for (struct span rest = span_of(site->flags); rest.length > 0;) {
        struct span flag = span_trim(span_cut(&rest, ','));
        if (flag.length > 0 && !read_flag(subscription, flag.data[0], span_after(flag, 1))) {
            text_add(unknown, flag.data, flag.length);
            return false;
        }
    }
    return true;
}

/* ---- Patterns ---- */

static bool is_excluding(const char *pattern)
{
    return pattern[0] == '!' || pattern[0] == '@';
}

static const char *split_typed(struct span rest, struct ring *words)
{
    while (rest.length > 0) {
        for (struct span line = span_cut(&rest, '\n'), part; (part = span_word(&line)).length > 0;)
            split(part, ',', words);
    }
    for (size_t i = 0; i < words->count; i++) {
        const char *word = pointers_at(words, i), *name = word + is_excluding(word);
        const char *bracket = strrchr(name, '[');
        if (name[0] == '\0' || (strpbrk(name, "!@") != NULL && bracket == NULL) ||
            is_excluding(name))
            return "expected a '!' or '@' only at the start of a pattern, and no blank behind it";
        if (name[0] == '^' || name[0] == '-' || name[0] == '~')
            return "expected '!' or '@' before a pattern that excludes";
        if (bracket != NULL && strchr(bracket, ']') == NULL)
            return "expected a ']' behind each '[', and no comma between them";
    }
    return NULL;
}

const char *subscription_of_text(struct subscription *subscription, const char *text)
{
    struct span distributions = span_of(text), patterns = span_cut(&distributions, '/');
    subscription->ignores_path = true;
    if (strpbrk(text, ":$;|\"'(){}<>") != NULL ||
        memchr(distributions.data, '/', distributions.length) != NULL)
        return "expected patterns and perhaps /distributions, with no flag, variable or quote";

    const char *fault = split_typed(patterns, &subscription->patterns);
    if (fault == NULL)
        fault = split_typed(distributions, &subscription->distributions);
    for (size_t i = 0; fault == NULL && i < subscription->distributions.count; i++) {
        if (strpbrk(pointers_at(&subscription->distributions, i), "*?[@") != NULL)
            fault = "a distribution is a name, not a pattern; put the groups before the '/'";
    }
    if (fault == NULL && subscription_takes_no_group(subscription))
        fault = "that takes no group; to leave some out, start with '*,'";
    return fault;
}

void subscription_free(struct subscription *subscription)
{
    pointers_free(&subscription->patterns);
    pointers_free(&subscription->distributions);
    pointers_free(&subscription->exclusions);
    pointers_free(&subscription->originators);
    ring_free(&subscription->hash_ranges);
}

bool subscription_takes_no_group(const struct subscription *subscription)
{
    for (size_t i = subscription->patterns.count; i-- > 0;) {
        const char *pattern = pointers_at(&subscription->patterns, i);
        if (!is_excluding(pattern))
            return false;
        if (strcmp(pattern + 1, "*") == 0)
            break;
    }
    return true;
}

enum group_match subscription_match(const struct subscription *subscription, const char *group)
{
    for (size_t i = subscription->patterns.count; i-- > 0;) {
        const char *pattern = pointers_at(&subscription->patterns, i);
        if (pattern_matches(pattern + is_excluding(pattern), group))
            return pattern[0] == '@'   ? GROUP_POISON
                   : pattern[0] == '!' ? GROUP_UNWANTED
                                       : GROUP_WANTED;
    }
    return GROUP_UNWANTED;
}
