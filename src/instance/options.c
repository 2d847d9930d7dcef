#include "outfeed/instance/options.h"

#include "outfeed/base/clock.h"
#include "outfeed/base/file.h"
#include "outfeed/config/address.h"
#include "outfeed/config/duration.h"
#include "outfeed/config/keys.h"
#include "outfeed/config/peer_name.h"
#include "outfeed/config/sites.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum effect {
    SETS_KEY, /* the key of the same name */
    SETS_ANY_KEY,
    SETS_ACTION,
    SETS_INPUT,
    SETS_STRING,
    SETS_LINK_INPUT,
    SETS_IDLE_EXIT,
    SETS_NOTHING,
};

struct flag {
    char letter;      /* as outfeed */
    char link_letter; /* as nntplink */
    const char *name;
    const char *argument;
    const char *help;
    enum effect effect;
    size_t detail; /* the action, the input, or the offset of the string */
};

#define STRING(field) SETS_STRING, offsetof(struct options, field)

static const struct flag flags[] = {
    {'a', 0, "news-spool", "DIR", "where relative article paths start", SETS_KEY},
    {'b', 0, "backlog-directory", "DIR", "where the backlog and the journal are", SETS_KEY},
    {'c', 0, "config", "FILE", "the configuration file", STRING(config)},
    {'C', 0, "check", NULL, "check the configuration and newsfeeds, and exit", SETS_ACTION,
     ACTION_CHECK},
    {'d', 0, "debug-level", "N", "1 logs connections, 2 every command", SETS_KEY},
    {'e', 0, "backlog-limit", "SIZE", "drop the oldest of a backlog past this", SETS_KEY},
    {'h', 0, "help", NULL, "print this, and exit", SETS_ACTION, ACTION_HELP},
    {'l', 0, "log-file", "FILE", "the log file", SETS_KEY},
    {'m', 0, "log-missing", NULL, "log each article that is gone from the spool", SETS_KEY},
    {'M', 0, "no-mmap", NULL, "accepted; articles are never mapped", SETS_NOTHING},
    {'o', 0, "article-memory", "SIZE", "memory for articles' bytes", SETS_KEY},
    {'p', 0, "pid-file", "FILE", "the pid file", SETS_KEY},
    {'s', 0, "command", "COMMAND", "read lines from a command's output", SETS_INPUT, INPUT_COMMAND},
    {'S', 0, "status-file", "FILE", "the status file", SETS_KEY},
    {'v', 0, "version", NULL, "print the version, and exit", SETS_ACTION, ACTION_VERSION},
    {'x', 0, "batch", NULL, "send the backlog, and exit", SETS_INPUT, INPUT_BACKLOG},
    {'y', 0, "dynamic-peers", NULL, "take an unknown peer's name for its host", SETS_KEY},
    {'z', 0, "connection-stats", NULL, "log statistics for each connection", SETS_KEY},
    {0, 0, "follow", "SITE", "follow innd's file feed for a site", SETS_INPUT, INPUT_SITE},
    {0, 0, "follow-file", "FILE", "follow a file whose writer can't be flushed", SETS_INPUT,
     INPUT_FILE},
    {0, 0, "follow-log", "FILE", "follow a news log", SETS_INPUT, INPUT_LOG},
    {0, 0, "send", "FILE", "send one batch to HOST, and exit", STRING(send_file)},
    {0, 0, "time-limit", "TIME", "with --send, stop after this long", STRING(time_limit_text)},
    {0, 0, "peer", "PEER", "the peer for lines that name none, or to show", STRING(peer)},
    {0, 0, "site", "SITE", "the peer's name in a log or funnel file", STRING(site)},
    {0, 0, "instance", "NAME", "names the pid file, status file and socket", STRING(instance)},
    {0, 0, "control-socket", "FILE", "the control socket", SETS_KEY},
    {0, 0, "set", "KEY=VALUE", "set any key, for all peers", SETS_ANY_KEY},
    {0, 0, "show", NULL, "as -C, and print each setting and its origin", SETS_ACTION, ACTION_SHOW},

    {0, 'i', NULL, "INPUT", "stdin, batchfile, logfile or funnel", SETS_LINK_INPUT},
    {0, 'b', NULL, "BATCH", "the batch or funnel file; by default, HOST", STRING(batch)},
    {0, 'y', "delay", "SECONDS", "hold each article for this long", SETS_KEY},
    {0, 'C', "article-timeout", "SECONDS", "close a connection that is idle for this long",
     SETS_KEY},
    {0, 'e', NULL, "SECONDS", "exit when idle for this long", SETS_IDLE_EXIT},
    {0, 'k', NULL, NULL, "accepted, without effect", SETS_NOTHING},
    {0, 'q', NULL, NULL, "accepted, without effect", SETS_NOTHING},
};

enum {
    FIRST_LONG = 256
};

static bool is_nntplink(const struct options *options)
{
    return span_starts(span_of(options->program), LINK_PROGRAM);
}

static char letter_of(const struct options *options, const struct flag *flag)
{
    if (is_nntplink(options))
        return flag->link_letter;
    return flag->letter;
}

static PRINTF_LIKE(2) void complain(struct options *options, const char *format, ...)
{
    char message[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (options->fault.length == 0)
        text_format(&options->fault, "%s; see %s --help and outfeed(8)", message, options->program);
}

const char *options_keep(struct options *options, struct span string)
{
    char *copy = memory_substring(string.data, string.length);
    pointers_push(&options->strings, copy);
    return copy;
}

void options_set(struct options *options, const char *key, const char *value)
{
    if (options->override_count == OVERRIDE_LIMIT)
        complain(options, "more than %d settings", OVERRIDE_LIMIT);
    else
        options->overrides[options->override_count++] =
            (struct setting_override){.key = key, .value = value};
}

static void set_key(struct options *options, const char *name, const char *value)
{
    const struct key *key = key_find(name);
    size_t distance;
    if (key == NULL)
        complain(options, "unknown key %.60s (did you mean %s?)", name,
                 key_nearest(name, &distance)->name);
    else if (key->type == KEY_PROXY && strchr(value, '@') != NULL)
        complain(options,
                 "anyone can read a command line, so put a proxy's login in the configuration");
    else if (key->type == KEY_SECRET && key->scope != SCOPE_IGNORED)
        complain(options, "anyone can read a command line, so use password-file");
    else if (key->scope != SCOPE_IGNORED)
        options_set(options, key->name, value);
}

static void set_any_key(struct options *options, const char *assignment)
{
    size_t length = strcspn(assignment, "=");
    char *name = memory_substring(assignment, length);
    if (assignment[length] == '=')
        set_key(options, name, assignment + length + 1);
    else
        complain(options, "expected KEY=VALUE after --set");
    free(name);
}

static void set_input(struct options *options, enum input_kind input, const char *name)
{
    if (options->input != INPUT_STDIN && options->input != input)
        complain(options, "only one input can be given");
    options->input = input;
    if (name != NULL)
        options->input_name = name;
}

static void set_link_input(struct options *options, const char *name)
{
    static const char *const names[] = {[INPUT_STDIN] = "stdin",
                                        [INPUT_FILE] = "batchfile",
                                        [INPUT_FUNNEL] = "funnel",
                                        [INPUT_LOG] = "logfile"};
    for (size_t input = 0; input < COUNT_OF(names); input++) {
        if (names[input] != NULL && strcmp(name, names[input]) == 0) {
            set_input(options, (enum input_kind)input, NULL);
            return;
        }
    }
    complain(options, "expected stdin, batchfile, logfile or funnel after -i");
}

/* Where several are asked for, the one that does least is carried out. */
static void set_action(struct options *options, enum action action)
{
    static const int ranks[] = {[ACTION_FEED] = 0, [ACTION_SEND] = 1, [ACTION_CHECK] = 2,
                                [ACTION_SHOW] = 3, [ACTION_HELP] = 4, [ACTION_VERSION] = 5};
    if (ranks[action] > ranks[options->action])
        options->action = action;
}

static void apply(struct options *options, const struct flag *flag, const char *argument)
{
    int64_t seconds = 0;
    switch (flag->effect) {
    case SETS_KEY:
        set_key(options, flag->name, flag->argument != NULL ? argument : "true");
        break;
    case SETS_ANY_KEY:
        set_any_key(options, argument);
        break;
    case SETS_ACTION:
        set_action(options, (enum action)flag->detail);
        break;
    case SETS_INPUT:
        set_input(options, (enum input_kind)flag->detail, argument);
        break;
    case SETS_STRING:
        *(const char **)(void *)((char *)options + flag->detail) = argument;
        break;
    case SETS_LINK_INPUT:
        set_link_input(options, argument);
        break;
    case SETS_IDLE_EXIT:
        if (!span_number(span_of(argument), 10, &seconds) || seconds > UINT32_MAX)
            complain(options, "expected a number of seconds after -e");
        else
            options->idle_exit = seconds * SECOND;
        break;
    case SETS_NOTHING:
        break;
    }
}

static void parse_flags(struct options *options, int argc, char **argv)
{
    struct option longs[COUNT_OF(flags) + 1] = {0};
    struct text shorts = {0};
    size_t long_count = 0;
    optind = 0; /* -C parses the command lines in newsfeeds too */
    text_add_string(&shorts, ":");
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        if (letter_of(options, &flags[i]) != 0)
            text_format(&shorts, "%c%s", letter_of(options, &flags[i]),
                        flags[i].argument != NULL ? ":" : "");
        if (flags[i].link_letter == 0)
            longs[long_count++] = (struct option){flags[i].name, flags[i].argument != NULL, NULL,
                                                  FIRST_LONG + (int)i};
    }

    for (int found; (found = getopt_long(argc, argv, shorts.data, longs, NULL)) != -1;) {
        const char *word = argv[optind - 1];
        if (found == ':')
            complain(options, "%.60s needs a value", word);
        else if (found == '?' && optopt > 0 && optopt < FIRST_LONG)
            complain(options, "unknown option -%c", optopt);
        else if (found == '?')
            complain(options, "unknown option %.*s", (int)strcspn(word, "="), word);
        for (size_t i = 0; i < COUNT_OF(flags); i++) {
            if (found == FIRST_LONG + (int)i || found == letter_of(options, &flags[i]))
                apply(options, &flags[i], optarg);
        }
    }
    text_free(&shorts);
}

static void check_name(struct options *options, const char *what, const char *name)
{
    if (name != NULL && !peer_name_is_valid(span_of(name)))
        complain(options, "%.60s cannot be the name of %s", name, what);
}

static void set_link_target(struct options *options, const char *target)
{
    struct span host = sites_link_host(span_of(target));
    options->host = options_keep(options, host);
    if (target[host.length] != '\0')
        options->batch = target + host.length + 1;
}

static void set_send_host(struct options *options, const char *target)
{
    struct span host;
    int64_t port = 0;
    if (!address_split(span_of(target), &host, &port)) {
        complain(options, "%.60s: expected HOST, or HOST:PORT with a port from 1 to 65535", target);
        return;
    }
    options->host = options_keep(options, host);
    if (port != 0)
        set_key(options, "port-number", strrchr(target, ':') + 1);
}

static void set_send_target(struct options *options, const char *target)
{
    const char *fault = options->time_limit_text != NULL
                            ? duration_parse(options->time_limit_text, &options->time_limit)
                            : NULL;
    options->action = ACTION_SEND;
    if (target == NULL || options->input != INPUT_STDIN)
        complain(options, "expected --send FILE HOST, and no other input");
    else if (fault != NULL)
        complain(options, "--time-limit: %s", fault);
    else
        set_send_host(options, target);
}

void options_parse(struct options *options, int argc, char **argv)
{
    *options = (struct options){.program = argc > 0 ? path_name(argv[0]) : "outfeed"};
    for (int i = 1; i < argc; i++)
        text_format(&options->arguments, " %s", argv[i]);
    parse_flags(options, argc, argv);

    if (argc - optind > 1)
        complain(options, "unexpected argument %.60s", argv[optind]);
    if (options->send_file != NULL && options->action == ACTION_FEED)
        set_send_target(options, argv[optind]);
    else if (options->time_limit_text != NULL && options->send_file == NULL)
        complain(options, "--time-limit goes with --send");
    else if (is_nntplink(options) && optind < argc)
        set_link_target(options, argv[argc - 1]);
    else if (is_nntplink(options) && options->action != ACTION_HELP &&
             options->action != ACTION_VERSION)
        complain(options, "expected a host as the last argument");
    else if (optind < argc && options->action == ACTION_SHOW)
        options->peer = argv[optind];
    else if (optind < argc)
        set_input(options, INPUT_FUNNEL, argv[optind]);

    options->has_stray_word = options->fault.length > 0 && optind < argc - is_nntplink(options);
    if (options->instance == NULL)
        options->instance = options->host;
    check_name(options, "a host", options->host);
    check_name(options, "a peer", options->peer);
    check_name(options, "an instance", options->instance);
    check_name(options, "a site",
               options->input == INPUT_SITE ? options->input_name : options->site);
}

void options_parse_text(struct options *options, struct span program, struct span arguments)
{
    char **words = memory_zeroed((arguments.length + 2) * sizeof *words);
    bool by_lines = memchr(arguments.data, '\n', arguments.length) != NULL;
    int count = 0;
    words[count++] = memory_substring(program.data, program.length);
    for (struct span word;
         by_lines ? span_line(&arguments, &word) : (word = span_word(&arguments)).length > 0;)
        words[count++] = memory_substring(word.data, word.length);
    options_parse(options, count, words);
    for (int i = 0; i < count; i++)
        pointers_push(&options->strings, words[i]);
    free(words);
}

void options_suit_socket(struct options *options, bool under_innd)
{
    int64_t number;
    bool is_word = options->input == INPUT_FUNNEL && options->host == NULL;
    bool is_slip = is_word && (options->fault.length > 0 ||
                               span_number(span_of(options->input_name), 10, &number));
    options->under_innd = under_innd;
    if (!under_innd && !is_slip)
        return;
    if (is_word)
        complain(options, "unexpected argument %.60s", options->input_name);
    else if (options->input != INPUT_STDIN || options->action != ACTION_FEED)
        complain(options, "with these options it would not read innd's channel");
    options->input = INPUT_STDIN;
    options->action = ACTION_FEED;
}

void options_free(struct options *options)
{
    pointers_free(&options->strings);
    text_free(&options->arguments);
    text_free(&options->fault);
}

void options_print_help(const struct options *options)
{
    printf(is_nntplink(options)
               ? "Usage: %s [OPTION]... HOST\nSends news articles to one host.\n\n"
               : "Usage: %s [OPTION]... [FUNNEL-FILE]\n       outfeed [OPTION]... --send FILE "
                 "HOST[:PORT]\nSends a news server's articles to its peers. "
                 "By default it reads innd's channel\nfeed, lines of `TOKEN <id> peer...`, on "
                 "stdin.\n\n",
           options->program);
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        const struct flag *flag = &flags[i];
        char letter = letter_of(options, flag);
        if (letter == 0 && flag->link_letter != 0)
            continue;
        struct text form = {0};
        if (flag->link_letter != 0)
            text_format(&form, "-%c", letter);
        else if (letter != 0)
            text_format(&form, "-%c, --%s", letter, flag->name);
        else
            text_format(&form, "    --%s", flag->name);
        if (flag->argument != NULL)
            text_format(&form, " %s", flag->argument);
        printf("  %-29s %s\n", form.data, flag->help);
        text_free(&form);
    }
    puts("\nSee outfeed(8), outfeed.conf(5) and ctloutfeed(8).");
}

const char *options_override(const struct options *options, const char *key)
{
    for (size_t i = options->override_count; i-- > 0;) {
        if (strcmp(options->overrides[i].key, key) == 0)
            return options->overrides[i].value;
    }
    return NULL;
}
