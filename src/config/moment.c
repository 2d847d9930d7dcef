#include "outfeed/config/moment.h"

#include "outfeed/base/clock.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#define EXPECTED "expected a date such as 2026-12-19 or \"19 Dec 2026 14:00\", or an age such as 3d"

/* What the words have told. Each number is -1 until one does. */
struct reading {
    int year, month, day, hour, minute, second;
    bool has_zone;
    int zone; /* seconds east */
    int numbers[3], digits[3], number_count;
    const char *fault;
};

const char *moment_parse_age(const char *text, int64_t *age)
{
    static const struct {
        const char *names;
        int64_t length;
    } units[] = {{"s sec secs second seconds", SECOND},
                 {"m min mins minute minutes", MINUTE},
                 {"h hr hrs hour hours", HOUR},
                 {"d day days", DAY},
                 {"w week weeks", 7 * DAY},
                 {"y year years", 365 * DAY}};
    struct span rest = span_trim(span_of(text));
    size_t digits = strspn(rest.data, "0123456789.");
    char *end;
    double number = strtod(rest.data, &end);
    rest = span_after(rest, smaller(digits, rest.length));
    struct span unit = span_word(&rest), more = span_word(&rest);
    if (digits == 0 || number > 1e8 || (more.length > 0 && !span_is_nocase(more, "ago")) ||
        span_word(&rest).length > 0)
        return "expected a number and a unit, such as 90m, 12h or 3d";
    if (unit.length == 0 || span_is(unit, "M"))
        return unit.length == 0 ? "a number alone is ambiguous: give a unit, as in 3d"
                                : "M is ambiguous: write m for minutes, or d for days";
    for (size_t i = 0; i < COUNT_OF(units) && end == unit.data - (unit.data[-1] == ' '); i++) {
        for (struct span names = span_of(units[i].names), name;
             (name = span_word(&names)).length > 0;) {
            if (name.length == unit.length && strncasecmp(name.data, unit.data, unit.length) == 0 &&
                number * (double)units[i].length < 1e17) {
                *age = (int64_t)(number * (double)units[i].length);
                return NULL;
            }
        }
    }
    return "expected a number and a unit, such as 90m, 12h or 3d";
}

/* The place of a word that is one of these, or its start of three letters or more; else -1. */
static int find_name(struct span word, const char *names)
{
    struct span rest = span_of(names);
    for (int index = 0; rest.length > 0; index++) {
        struct span name = span_word(&rest);
        if (word.length >= 3 && word.length <= name.length &&
            strncasecmp(word.data, name.data, word.length) == 0)
            return index;
    }
    return -1;
}

static int take_number(const char **rest, int *digits)
{
    int number = 0;
    for (*digits = 0; isdigit((unsigned char)**rest) && *digits < 9; ++*digits)
        number = 10 * number + *(*rest)++ - '0';
    return number;
}

static void take_word(struct reading *reading, struct span word)
{
    int month = find_name(
        word,
        "january february march april may june july august september october november december");
    bool is_pm = span_is_nocase(word, "pm"), is_half = is_pm || span_is_nocase(word, "am");
    if (month >= 0 && reading->month < 0)
        reading->month = month + 1;
    else if (span_is_nocase(word, "z") || span_is_nocase(word, "utc") ||
             span_is_nocase(word, "gmt"))
        reading->has_zone = true;
    else if (is_half && reading->hour >= 1 && reading->hour <= 12)
        reading->hour = reading->hour % 12 + 12 * is_pm;
    else if (find_name(word, "monday tuesday wednesday thursday friday saturday sunday") < 0 &&
             !span_is_nocase(word, "t") && !span_is_nocase(word, "at") &&
             !(word.length == 2 &&
               strstr("st nd rd th", (char[]){word.data[0], word.data[1], '\0'}) != NULL))
        reading->fault = EXPECTED;
}

static void take_digits(struct reading *reading, const char **rest)
{
    int digits, number = take_number(rest, &digits);
    if (**rest == ':' && reading->hour < 0) {
        reading->hour = number;
        ++*rest;
        reading->minute = take_number(rest, &digits);
        *rest += **rest == ':';
        reading->second = (*rest)[-1] == ':' ? take_number(rest, &digits) : 0;
    } else if (digits == 8 && reading->number_count == 0) {
        *reading = (struct reading){number / 10000, number / 100 % 100, number % 100, -1};
    } else if (reading->number_count < 3) {
        reading->digits[reading->number_count] = digits;
        reading->numbers[reading->number_count++] = number;
    } else {
        reading->fault = EXPECTED;
    }
}

static void take_zone(struct reading *reading, const char **rest)
{
    int sign = *(*rest)++ == '-' ? -1 : 1, digits, number = take_number(rest, &digits);
    int minutes = digits > 2 ? number / 100 % 100 * 60 + number % 100 : number % 100 * 60;
    if (**rest == ':') {
        ++*rest;
        minutes += take_number(rest, &digits) % 100;
    }
    reading->has_zone = true;
    if (minutes > 24 * 60 || digits == 0)
        reading->fault = EXPECTED;
    else
        reading->zone = sign * 60 * minutes;
}

/* Tells the year, month and day among the numbers. */
static void place_numbers(struct reading *reading)
{
    int small[3], count = 0;
    bool starts_with_year = reading->digits[0] == 4;
    for (int i = 0; i < reading->number_count; i++) {
        if (reading->digits[i] == 4 && reading->year < 0)
            reading->year = reading->numbers[i];
        else
            small[count++] = reading->numbers[i];
    }
    if (count == 1 && reading->month > 0 && reading->day < 0) {
        reading->day = small[0];
    } else if (count == 2 && reading->month < 0 && reading->year >= 0) {
        bool month_is_first = starts_with_year || small[1] > 12;
        if (!starts_with_year && small[0] <= 12 && small[1] <= 12 && small[0] != small[1])
            reading->fault =
                "that is ambiguous, as either number may be the month: write 2026-12-19";
        reading->month = small[!month_is_first];
        reading->day = small[month_is_first];
    } else if (count > 0 || (reading->day < 0 && (reading->month > 0 || reading->year >= 0))) {
        reading->fault = "that is ambiguous: give the day, the month and a year of four digits, as "
                         "in 2026-12-19";
    }
}

static struct reading read_words(const char *rest)
{
    struct reading reading = {-1, -1, -1, -1};
    while (*rest != '\0' && reading.fault == NULL) {
        size_t letters = 0;
        while (isalpha((unsigned char)rest[letters]))
            letters++;
        if (letters > 0)
            take_word(&reading, (struct span){rest, letters});
        else if (isdigit((unsigned char)*rest))
            take_digits(&reading, &rest);
        else if (reading.hour >= 0 && (*rest == '+' || *rest == '-') &&
                 (reading.day > 0 || reading.number_count + (reading.month > 0) == 3))
            take_zone(&reading, &rest);
        else if (strchr(" ,./-", *rest++) == NULL)
            reading.fault = EXPECTED;
        rest += letters;
    }
    if (reading.fault == NULL)
        place_numbers(&reading);
    return reading;
}

static bool is_same_time(const struct tm *a, const struct tm *b)
{
    return a->tm_year == b->tm_year && a->tm_mon == b->tm_mon && a->tm_mday == b->tm_mday &&
           a->tm_hour == b->tm_hour && a->tm_min == b->tm_min && a->tm_sec == b->tm_sec;
}

/* Where clocks change, an hour may come twice or not at all. */
static const char *convert(const struct reading *reading, struct tm wanted, time_t *seconds)
{
    int found = 0;
    for (int summer = 0; summer < (reading->has_zone ? 1 : 2); summer++) {
        struct tm trial = wanted;
        trial.tm_isdst = summer;
        time_t result = reading->has_zone ? timegm(&trial) - reading->zone : mktime(&trial);
        if (is_same_time(&trial, &wanted) && (found == 0 || result != *seconds)) {
            found++;
            *seconds = result;
        }
    }
    return found == 0 ? "there is no such time"
           : found > 1
               ? "that hour is ambiguous, as the clocks went back: give its zone, as in +01:00"
               : NULL;
}

const char *moment_parse(const char *text, bool is_end, int64_t now, int64_t *moment)
{
    int64_t number = 0;
    const char *fault = moment_parse_age(text, &number);
    bool is_yesterday = strcasecmp(text, "yesterday") == 0;
    if (fault == NULL || strcasecmp(text, "now") == 0) {
        *moment = now - number;
        return NULL;
    }
    if (text[0] == '@' && span_number(span_of(text + 1), 10, &number) && number <= UINT32_MAX) {
        *moment = number * SECOND;
        return NULL;
    }
    if (strstr(fault, "ambiguous") != NULL && strlen(text) != 8 &&
        strchr(text, '.') == strrchr(text, '.'))
        return fault;

    struct tm today;
    localtime_r(&(time_t){(now - is_yesterday * DAY) / SECOND}, &today);
    bool is_a_word = is_yesterday || strcasecmp(text, "today") == 0;
    struct reading reading = read_words(is_a_word ? "" : text);
    if (reading.fault != NULL || (!is_a_word && reading.day < 0 && reading.hour < 0))
        return reading.fault != NULL ? reading.fault : EXPECTED;
    struct tm wanted = {reading.second,
                        reading.minute,
                        reading.hour > 0 ? reading.hour : 0,
                        reading.day >= 0 ? reading.day : today.tm_mday,
                        reading.day >= 0 ? reading.month - 1 : today.tm_mon,
                        reading.year >= 0 ? reading.year - 1900 : today.tm_year};
    /* With no year, it is the last such day. */
    wanted.tm_year -=
        reading.year < 0 && wanted.tm_mon * 32 + wanted.tm_mday > today.tm_mon * 32 + today.tm_mday;
    if (is_end && reading.hour < 0) {
        wanted.tm_hour = 23;
        wanted.tm_min = wanted.tm_sec = 59;
    }
    time_t seconds = 0;
    fault = convert(&reading, wanted, &seconds);
    *moment = (seconds + is_end) * SECOND;
    return fault;
}
