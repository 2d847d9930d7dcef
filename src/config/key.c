/* The value forms of the key table: one parser, one description and one printer for each type. */
#include "outfeed/config/key.h"

#include "outfeed/base/clock.h"
#include "outfeed/config/proxy.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define LARGEST_QUANTITY 1e18

struct unit {
    const char *names; /* parted by blanks */
    double factor;
};

static const struct unit size_units[] = {
    {"b", 1},
    {"k kb kib", 0x1p10},
    {"m mb mib", 0x1p20},
    {"g gb gib", 0x1p30},
    {"t tb tib", 0x1p40},
    {NULL, 0},
};
static const struct unit time_units[] = {
    {"ms", 0.001}, {"s", 1}, {"m min", 60}, {"h", 3600}, {"d", 86400}, {"w", 604800}, {NULL, 0},
};
static const struct unit no_units[] = {{NULL, 0}};

static int position(const char *word, const char *list)
{
    return span_place_among(span_of(word), list);
}

/* A decimal number with no exponent, and an optional unit, within the key's range. */
static bool parse_quantity(const struct key *key, const char *value, const struct unit *units,
                           double *quantity)
{
    char *end;
    size_t digits = strspn(value, "0123456789.");
    *quantity = strtod(value, &end);
    if (digits == 0 || end != value + digits)
        return false;
    end += strspn(end, " ");
    if (*end != '\0') {
        while (units->names != NULL && position(end, units->names) < 0)
            units++;
        if (units->names == NULL)
            return false;
        *quantity *= units->factor;
    }
    return *quantity >= key->minimum &&
           *quantity <= (key->maximum > 0 ? key->maximum : LARGEST_QUANTITY);
}

/* "1M" may be meant as a month, and "100Mb" as megabits. */
static bool is_ambiguous(const struct key *key, const char *value)
{
    const char *unit = value + strspn(value, "0123456789. ");
    if (key->type == KEY_DURATION)
        return strcmp(unit, "M") == 0;
    return strcmp(key->name, "max-rate") == 0 && strlen(unit) == 2 && unit[1] == 'b';
}

static bool parse_integer(const struct key *key, const char *value, int64_t *field)
{
    double quantity;
    if (is_ambiguous(key, value))
        return false;
    if (key->type == KEY_DURATION) {
        if (!parse_quantity(key, value, time_units, &quantity) || quantity > UINT32_MAX)
            return false;
        quantity *= SECOND;
    } else if (key->type == KEY_SIZE) {
        if (!parse_quantity(key, value, size_units, &quantity))
            return false;
    } else if (strchr(value, '.') != NULL || !parse_quantity(key, value, no_units, &quantity)) {
        return false;
    }
    *field = (int64_t)(quantity + 0.25);
    return true;
}

static bool parse_boolean(const char *value, bool *field)
{
    int index = position(value, "false true no yes off on");
    if (index >= 0)
        *field = index % 2 == 1;
    return index >= 0;
}

/* The first choice is always "off", and the second is what a plain "true" should mean. */
static bool parse_choice(const struct key *key, const char *value, int *field)
{
    int index = position(value, key->choices);
    bool enabled;
    if (index < 0 && parse_boolean(value, &enabled))
        index = enabled;
    if (index >= 0)
        *field = index;
    return index >= 0;
}

static bool is_host(const char *value)
{
    for (const char *c = value; *c != '\0'; c++) {
        if (!isalnum((unsigned char)*c) && strchr(".-_:%", *c) == NULL)
            return false;
    }
    return value[0] != '\0' && strlen(value) <= 255;
}

static bool is_local_address(int family, char *value)
{
    struct in6_addr address;
    for (char *c = value; *c != '\0'; c++)
        *c = (char)tolower((unsigned char)*c);
    return position(value, "any none all") >= 0 || inet_pton(family, value, &address) == 1;
}

/* Takes what `openssl x509 -fingerprint -sha256` prints, and leaves the bare digits. */
static bool normalise_fingerprint(char *value)
{
    const char *from = value;
    char digits[65];
    size_t count = 0;
    if (strchr(value, '=') != NULL)
        from = strchr(value, '=') + 1;
    else if (strncasecmp(value, "sha256:", 7) == 0)
        from += 7;
    for (; *from != '\0'; from++) {
        if (*from == ':' || *from == ' ')
            continue;
        if (!isxdigit((unsigned char)*from) || count == 64)
            return false;
        digits[count++] = (char)tolower((unsigned char)*from);
    }
    digits[count] = '\0';
    if (count == 64)
        memcpy(value, digits, sizeof digits);
    return count == 64;
}

bool key_parse_listener(const char *value, struct sockaddr_storage *address)
{
    const char *colon = strrchr(value, ':');
    int64_t port;
    if (colon == NULL || !span_number(span_of(colon + 1), 10, &port) || port < 1 || port > 65535)
        return false;
    size_t length = (size_t)(colon - value);
    bool bracketed = length > 2 && value[0] == '[' && colon[-1] == ']';
    char *host =
        bracketed ? memory_substring(value + 1, length - 2) : memory_substring(value, length);

    struct sockaddr_in ipv4 = {.sin_family = AF_INET, .sin_port = htons((uint16_t)port)};
    struct sockaddr_in6 ipv6 = {.sin6_family = AF_INET6, .sin6_port = ipv4.sin_port};
    bool valid = bracketed ? inet_pton(AF_INET6, host, &ipv6.sin6_addr) == 1
                           : inet_pton(AF_INET, host, &ipv4.sin_addr) == 1;
    if (bracketed)
        memcpy(address, &ipv6, sizeof ipv6);
    else
        memcpy(address, &ipv4, sizeof ipv4);
    free(host);
    return valid;
}

static bool check_string(const struct key *key, char *value)
{
    struct sockaddr_storage address;
    switch (key->type) {
    case KEY_HOST:
        return is_host(value);
    case KEY_IPV4:
        return is_local_address(AF_INET, value);
    case KEY_IPV6:
        return is_local_address(AF_INET6, value);
    case KEY_LISTENER:
        return key_parse_listener(value, &address);
    case KEY_PROXY:
        if (position(value, "none off") >= 0)
            value[0] = '\0';
        return value[0] == '\0' || proxy_parse(value, &(struct proxy){0});
    case KEY_FINGERPRINT:
        return normalise_fingerprint(value);
    default:
        return strpbrk(value, "\r\n") == NULL;
    }
}

bool key_parse(const struct key *key, char *value, void *record)
{
    void *field = (char *)record + key->offset;
    switch (key->type) {
    case KEY_COUNT:
    case KEY_SIZE:
    case KEY_DURATION:
        return parse_integer(key, value, field);
    case KEY_REAL:
        return parse_quantity(key, value, no_units, field);
    case KEY_BOOLEAN:
        return parse_boolean(value, field);
    case KEY_CHOICE:
        return parse_choice(key, value, field);
    default:
        if (!check_string(key, value))
            return false;
        *(char **)field =
            value[0] != '\0' || key->type == KEY_SECRET || key->initial != NULL ? value : NULL;
        return true;
    }
}

static const char *clamp(const struct key *key, double number, int64_t *field)
{
    double largest = key->maximum > 0            ? key->maximum
                     : key->type == KEY_DURATION ? UINT32_MAX
                                                 : LARGEST_QUANTITY;
    *field = (int64_t)(number < key->minimum ? key->minimum : largest) *
             (key->type == KEY_DURATION ? SECOND : 1);
    return number < key->minimum ? "the least is used" : "the most is used";
}

const char *key_salvage(const struct key *key, const char *value, void *record,
                        bool is_innfeeds_file)
{
    void *field = (char *)record + key->offset;
    char *end;
    double number = strtod(value, &end);
    bool is_number = end != value && *end == '\0' && value[strspn(value, "-+0123456789.")] == '\0';
    if (key->is_own || key->type == KEY_HOST || strcmp(key->name, "port-number") == 0)
        return NULL;
    if (is_number && key_type_is_integer(key->type) && strchr(value, '.') == NULL)
        return clamp(key, number, field);
    if ((is_number && key->type == KEY_REAL) ||
        (key->scope == SCOPE_PROCESS && !key_type_is_string(key->type)))
        return "it is ignored";
    if (!is_innfeeds_file || key->type == KEY_SECRET || key->type == KEY_STRING)
        return NULL;
    if (key->type != KEY_BOOLEAN)
        return "it is ignored";
    *(bool *)field = false;
    return "it counts as false";
}

bool key_is_equal(const struct key *key, const void *record, const void *other)
{
    const void *a = (const char *)record + key->offset, *b = (const char *)other + key->offset;
    if (key_type_is_string(key->type)) {
        const char *one = *(char *const *)a, *another = *(char *const *)b;
        return one == NULL || another == NULL ? one == another : strcmp(one, another) == 0;
    }
    if (key_type_is_integer(key->type))
        return *(const int64_t *)a == *(const int64_t *)b;
    if (key->type == KEY_REAL)
        return *(const double *)a == *(const double *)b;
    return key->type == KEY_BOOLEAN ? *(const bool *)a == *(const bool *)b
                                    : *(const unsigned *)a == *(const unsigned *)b;
}

void key_expectation(const struct key *key, struct text *out)
{
    static const char *const forms[] = {
        [KEY_COUNT] = "a whole number",
        [KEY_SIZE] = "a size in bytes or with a unit (64k, 10M, 2G)",
        [KEY_DURATION] = "a time in seconds or with a unit (250ms, 90s, 5m, 2h, 3d)",
        [KEY_REAL] = "a number",
        [KEY_BOOLEAN] = "true or false",
        [KEY_CHOICE] = "one of: ",
        [KEY_STRING] = "a string of one line",
        [KEY_SECRET] = "a string of one line",
        [KEY_HOST] = "a host name or an address",
        [KEY_IPV4] = "an IPv4 address, any or none",
        [KEY_IPV6] = "an IPv6 address in quotes, any or none",
        [KEY_LISTENER] = "\"ADDRESS:PORT\", such as \"127.0.0.1:9119\"",
        [KEY_PROXY] = "\"socks5://HOST:PORT\" or \"socks5://USER:PASSWORD@HOST:PORT\", or none",
        [KEY_FINGERPRINT] = "a SHA-256 fingerprint of 64 hex digits",
    };
    text_add_string(out, forms[key->type]);
    if (key->choices != NULL)
        text_add_string(out, key->choices);
    else if (key->maximum > 0)
        text_format(out, " from %.13g to %.13g", key->minimum, key->maximum);
    else if (key->minimum > 0)
        text_format(out, ", at least %.13g", key->minimum);
}

void key_format(const struct key *key, const void *record, struct text *out)
{
    const void *field = (const char *)record + key->offset;
    if (key->type == KEY_COUNT || key->type == KEY_SIZE) {
        text_format(out, "%" PRId64, *(const int64_t *)field);
    } else if (key->type == KEY_DURATION) {
        text_format(out, "%.13g", (double)*(const int64_t *)field / SECOND);
    } else if (key->type == KEY_REAL) {
        text_format(out, "%.13g", *(const double *)field);
    } else if (key->type == KEY_BOOLEAN) {
        text_add_string(out, *(const bool *)field ? "true" : "false");
    } else if (key->type == KEY_CHOICE) {
        struct span rest = span_of(key->choices), word = span_word(&rest);
        for (int i = 0; i < *(const int *)field; i++)
            word = span_word(&rest);
        text_add(out, word.data, word.length);
    } else if (*(char *const *)field == NULL) {
        text_add_string(out, "(not set)");
    } else if (key->type == KEY_PROXY) {
        struct proxy proxy;
        proxy_parse(*(char *const *)field, &proxy);
        proxy_describe(&proxy, out);
    } else if (key->type == KEY_SECRET) {
        text_add_string(out, "(hidden)");
    } else {
        text_add_printable(out, span_of(*(char *const *)field));
    }
}
