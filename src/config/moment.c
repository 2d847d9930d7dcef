#include "outfeed/config/moment.h"

#include "outfeed/base/clock.h"
#include "outfeed/config/duration.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#define EXPECTED "expected a date such as 2026-12-19 or \"19 Dec 2026 14:00\", or an age such as 3d"

/* What the words have told. A part of the date or the time is -1 until a word sets it. */
struct reading {
    int year, month, day, weekday, hour, minute, second;
    bool is_today, is_yesterday, is_last; /* "last Friday" is never today */
    bool has_zone;
    int zone;              /* seconds east */
    struct span zone_name; /* such as CET, where there is no number */
    int numbers[3], digits[3], number_count;
    const char *fault;
};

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

static bool is_among(struct span word, const char *names)
{
    return span_place_among(word, names) >= 0;
}

static void take_word(struct reading *reading, struct span word)
{
    int month = find_name(
        word,
        "january february march april may june july august september october november december");
    int weekday = find_name(word, "sunday monday tuesday wednesday thursday friday saturday");
    if (month >= 0 && reading->month < 0)
        reading->month = month + 1;
    else if (weekday >= 0 && reading->weekday < 0)
        reading->weekday = weekday;
    else if (is_among(word, "z utc gmt"))
        reading->has_zone = true;
    else if (is_among(word, "am pm") && reading->hour >= 1 && reading->hour <= 12)
        reading->hour = reading->hour % 12 + 12 * span_is_nocase(word, "pm");
    else if (span_is_nocase(word, "today"))
        reading->is_today = true;
    else if (span_is_nocase(word, "yesterday"))
        reading->is_yesterday = true;
    else if (span_is_nocase(word, "last"))
        reading->is_last = true;
    else if (is_among(word, "t at st nd rd th"))
        return;
    else if (reading->hour >= 0 && reading->zone_name.length == 0 && word.length >= 3)
        reading->zone_name = word;
    else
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
        bool has_seconds = (*rest)[-1] == ':';
        reading->second = has_seconds ? take_number(rest, &digits) : 0;
        if (has_seconds && (**rest == '.' || **rest == ','))
            *rest += 1 + strspn(*rest + 1, "0123456789"); /* a fraction, as in innd's log */
    } else if (digits == 8 && reading->number_count == 0) {
        reading->year = number / 10000;
        reading->month = number / 100 % 100;
        reading->day = number % 100;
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

/* A minus may also part the numbers of a date that follows the hour. */
static bool starts_zone(const struct reading *reading, const char *sign)
{
    bool has_date = reading->day > 0 || reading->number_count + (reading->month > 0) == 3;
    return reading->hour >= 0 && (*sign == '+' || (*sign == '-' && (has_date || sign[-1] == ' ')));
}

static struct reading read_words(const char *rest)
{
    struct reading reading = {.year = -1, .month = -1, .day = -1, .weekday = -1, .hour = -1};
    while (*rest != '\0' && reading.fault == NULL) {
        size_t letters = 0;
        while (isalpha((unsigned char)rest[letters]))
            letters++;
        if (letters > 0)
            take_word(&reading, (struct span){rest, letters});
        else if (isdigit((unsigned char)*rest))
            take_digits(&reading, &rest);
        else if (starts_zone(&reading, rest))
            take_zone(&reading, &rest);
        else if (strchr(" \t\r\n,./-()", *rest++) == NULL)
            reading.fault = EXPECTED;
        rest += letters;
    }
    if (reading.fault == NULL)
        place_numbers(&reading);
    int days_named =
        (reading.day >= 0 || reading.weekday >= 0) + reading.is_today + reading.is_yesterday;
    if (reading.fault == NULL && (days_named > 1 || (days_named == 0 && reading.hour < 0) ||
                                  (reading.is_last && reading.weekday < 0)))
        reading.fault = EXPECTED;
    if (reading.fault == NULL && (reading.month > 12 || reading.day > 31 || reading.hour > 99))
        reading.fault = "there is no such time";
    return reading;
}

static bool is_same_time(const struct tm *a, const struct tm *b)
{
    return a->tm_year == b->tm_year && a->tm_mon == b->tm_mon && a->tm_mday == b->tm_mday &&
           a->tm_hour == b->tm_hour && a->tm_min == b->tm_min && a->tm_sec == b->tm_sec;
}

/* Returns how many times the local clock has shown that: where clocks change, 0 or 2. */
static int convert_local(struct tm wanted, struct span zone_name, time_t *seconds)
{
    int found = 0;
    for (int summer = 0; summer < 2; summer++) {
        struct tm trial = wanted;
        trial.tm_isdst = summer;
        time_t result = mktime(&trial);
        if (is_same_time(&trial, &wanted) && (found == 0 || result != *seconds) &&
            (zone_name.length == 0 || span_is_nocase(zone_name, trial.tm_zone))) {
            found++;
            *seconds = result;
        }
    }
    return found;
}

/* Only the names that mean one zone: CST, IST and BST have several meanings. */
static bool find_zone(struct span name, int *seconds_east)
{
    static const struct {
        const char *name;
        int hours;
    } zones[] = {{"WET", 0},  {"WEST", 1}, {"CET", 1},  {"CEST", 2}, {"EET", 2},
                 {"EEST", 3}, {"MSK", 3},  {"JST", 9},  {"EDT", -4}, {"EST", -5},
                 {"MDT", -6}, {"MST", -7}, {"PDT", -7}, {"PST", -8}};
    for (size_t i = 0; i < COUNT_OF(zones); i++) {
        if (span_is_nocase(name, zones[i].name)) {
            *seconds_east = zones[i].hours * 3600;
            return true;
        }
    }
    return false;
}

static const char *convert(const struct reading *reading, struct tm wanted, time_t *seconds)
{
    int found = reading->has_zone ? 0 : convert_local(wanted, reading->zone_name, seconds),
        zone = reading->zone;
    if (found > 1)
        return "that hour is ambiguous, as the clocks went back: give its zone, as in +01:00";
    if (found == 1)
        return NULL;
    if (!reading->has_zone && reading->zone_name.length == 0)
        return "there is no such time";
    if (!reading->has_zone && !find_zone(reading->zone_name, &zone))
        return "that zone is unknown or ambiguous: give it as a number, as in +01:00";

    struct tm trial = wanted;
    *seconds = timegm(&trial) - zone;
    return is_same_time(&trial, &wanted) ? NULL : "there is no such time";
}

/* Also works out its weekday. */
static struct tm days_before(struct tm date, int days)
{
    date.tm_mday -= days;
    timegm(&date);
    return date;
}

/* The date and the time that are meant, on the clock that shows `now`. */
static struct tm choose_day(const struct reading *reading, const struct tm *now)
{
    struct tm wanted = {.tm_sec = reading->second,
                        .tm_min = reading->minute,
                        .tm_hour = reading->hour > 0 ? reading->hour : 0};
    if (reading->day >= 0) {
        wanted.tm_mday = reading->day;
        wanted.tm_mon = reading->month - 1;
        bool is_to_come = wanted.tm_mon * 32 + wanted.tm_mday > now->tm_mon * 32 + now->tm_mday;
        wanted.tm_year = reading->year >= 0 ? reading->year - 1900 : now->tm_year - is_to_come;
        return wanted;
    }

    int days =
        reading->weekday >= 0 ? (now->tm_wday - reading->weekday + 7) % 7 : reading->is_yesterday;
    bool is_to_come = wanted.tm_hour * 60 + wanted.tm_min > now->tm_hour * 60 + now->tm_min;
    if (reading->weekday >= 0 && days == 0 && (reading->is_last || is_to_come))
        days = 7;
    struct tm date = days_before(*now, days);
    wanted.tm_mday = date.tm_mday;
    wanted.tm_mon = date.tm_mon;
    wanted.tm_year = date.tm_year;
    return wanted;
}

static const char *parse_date(const char *text, bool is_end, int64_t now, int64_t *moment)
{
    struct reading reading = read_words(text);
    if (reading.fault != NULL)
        return reading.fault;

    struct tm clock;
    time_t seconds = (time_t)(now / SECOND + reading.zone);
    (reading.has_zone ? gmtime_r : localtime_r)(&seconds, &clock);
    struct tm wanted = choose_day(&reading, &clock);
    if (is_end && reading.hour < 0) {
        wanted.tm_hour = 23;
        wanted.tm_min = wanted.tm_sec = 59;
    }
    const char *fault = convert(&reading, wanted, &seconds);
    if (fault == NULL && reading.weekday >= 0 && days_before(wanted, 0).tm_wday != reading.weekday)
        return "that date is on another day of the week";
    *moment = (seconds + is_end) * SECOND;
    return fault;
}

/* Without the '@', only a number that is too long for a date such as 20261219. */
static bool parse_epoch(struct span text, int64_t *moment)
{
    bool is_marked = span_starts(text, "@");
    struct span fraction = span_after(text, is_marked), whole = span_cut(&fraction, '.');
    int64_t seconds, unused;
    if (!span_number(whole, 10, &seconds) || seconds > UINT32_MAX ||
        (!is_marked && whole.length <= 8) ||
        (fraction.length > 0 && !span_number(fraction, 10, &unused)))
        return false;
    *moment = seconds * SECOND;
    return true;
}

/* Whether it is a number with no unit or an ambiguous one, and no date such as 20261219. */
static bool is_unclear_age(struct span text)
{
    size_t digits = strspn(text.data, "0123456789.");
    struct span unit = span_trim(span_after(text, smaller(digits, text.length)));
    bool is_date = digits == 8 || strchr(text.data, '.') != strrchr(text.data, '.');
    return digits > 0 && (unit.length == 0 ? !is_date : span_is(unit, "M"));
}

const char *moment_parse(const char *text, bool is_end, int64_t now, int64_t *moment)
{
    struct span trimmed = span_trim(span_of(text));
    int64_t age = 0;
    const char *fault =
        span_is_nocase(trimmed, "now") ? NULL : duration_parse_with_unit(text, &age);
    if (fault == NULL)
        *moment = now - age;
    else if (parse_epoch(trimmed, moment))
        fault = NULL;
    else if (!is_unclear_age(trimmed))
        fault = parse_date(text, is_end, now, moment);
    return fault == NULL && !is_end && *moment > now ? "that is in the future" : fault;
}
