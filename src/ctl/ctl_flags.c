#include "outfeed/ctl/ctl_flags.h"

#include "outfeed/base/log.h"
#include "outfeed/config/duration.h"

#include <getopt.h>
#include <stdlib.h>
#include <string.h>

enum {
    FIRST_LONG = 256
};

static const char usage[] =
    "Usage: ctloutfeed [OPTION]... COMMAND [ARGUMENT]...\n"
    "Asks a running outfeed what it is doing, and tells it what to do.\n\n"
    "  -b, --backlog-directory DIR  as given to the daemon\n"
    "  -c, --config FILE            as given to the daemon\n"
    "  -i, --instance NAME          which daemon, by its name or its site's\n"
    "  -S, --control-socket FILE    the daemon's socket\n"
    "  -t, --timeout TIME           wait this long for an answer: 30s; 0 is for ever\n"
    "  -s, --silent                 print nothing but errors\n"
    "  -j, --json                   print the answer as JSON\n"
    "  -w, --watch                  redraw the status every second; q ends it\n"
    "  -f, --force                  drop without asking\n"
    "  -h, --help                   print this, and exit\n"
    "  -v, --version                print the version, and exit\n";

static const struct {
    const char *name, *argument, *commands, *help;
} own_flags[CTL_FLAGS] = {
    [FLAG_ALL] = {"all", NULL, "pause go flush", "every peer, in place of PEER"},
    [FLAG_OLDER_THAN] = {"older-than", "TIME", "drop", "only what has waited that long"},
    [FLAG_SINCE] = {"since", "TIME", "refeed report", "a date, or an age such as 3d"},
    [FLAG_UNTIL] = {"until", "TIME", "refeed", "a date or an age, as the end"},
    [FLAG_GROUPS] = {"groups", "PATTERNS", "refeed", "only these, as in newsfeeds"},
    [FLAG_EVERYTHING] = {"everything", NULL, "refeed", "pass over the peer's entry in newsfeeds"},
    [FLAG_IN_ORDER] = {"in-order", NULL, "refeed", "in order of arrival, on one connection"},
    [FLAG_DRY_RUN] = {"dry-run", NULL, "refeed", "only count"},
    [FLAG_WARNING_AGE] = {"warning-age", "TIME", "health", "of the oldest that is pending: 1h"},
    [FLAG_CRITICAL_AGE] = {"critical-age", "TIME", "health", "the same, for CRITICAL: 1d"},
    [FLAG_WARNING_PENDING] = {"warning-pending", "N", "health", "for one peer: none"},
    [FLAG_CRITICAL_PENDING] = {"critical-pending", "N", "health", "the same, for CRITICAL: none"},
    [FLAG_WARNING_FREE] = {"warning-free", "SIZE", "health", "on the backlog disk: 100M"},
    [FLAG_CRITICAL_FREE] = {"critical-free", "SIZE", "health", "the same, for CRITICAL: 10M"},
    [FLAG_WARNING_LOSS] = {"warning-loss", "PERCENT", "health", "of a peer's recent articles: 10"},
    [FLAG_CRITICAL_LOSS] = {"critical-loss", "PERCENT", "health", "the same, for CRITICAL: 50"},
    [FLAG_DOWN_FOR] = {"down-for", "TIME", "health", "before a peer is a warning: 0"},
};

static const struct option common_flags[] = {
    {"backlog-directory", required_argument, NULL, 'b'},
    {"config", required_argument, NULL, 'c'},
    {"instance", required_argument, NULL, 'i'},
    {"control-socket", required_argument, NULL, 'S'},
    {"timeout", required_argument, NULL, 't'},
    {"silent", no_argument, NULL, 's'},
    {"json", no_argument, NULL, 'j'},
    {"watch", no_argument, NULL, 'w'},
    {"force", no_argument, NULL, 'f'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'v'},

};

static bool parse_timeout(struct ctl *ctl)
{
    const char *fault = duration_parse(optarg, &ctl->timeout);
    if (fault != NULL)
        log_error("-t %.60s: %s", optarg, fault);
    ctl->has_timeout = true;
    return fault == NULL;
}

/* The caller frees it. */
static char *form_of(enum ctl_flag flag)
{
    const char *argument = own_flags[flag].argument;
    return memory_format("--%s%s%s", own_flags[flag].name, argument != NULL ? " " : "",
                         argument != NULL ? argument : "");
}

void ctl_flags_add_usage(struct text *out)
{
    text_add_string(out, usage);
    for (enum ctl_flag i = 0; i < CTL_FLAGS; i++) {
        char *form = form_of(i);
        text_format(out, "      %-24s %s: %s\n", form, own_flags[i].commands, own_flags[i].help);
        free(form);
    }
}

static void take_flag(struct ctl *ctl, int flag)
{
    if (flag >= FIRST_LONG)
        ctl->flags[flag - FIRST_LONG] = optarg != NULL ? optarg : "";
    else if (flag == 'b' || flag == 'S')
        options_set(&ctl->options, flag == 'b' ? "backlog-directory" : "control-socket", optarg);
    else if (flag == 'c')
        ctl->options.config = optarg;
    else if (flag == 'i')
        ctl->options.instance = optarg;
    else if (flag == 'h' || flag == 'v')
        ctl->options.action = flag == 'h' ? ACTION_HELP : ACTION_VERSION;
    ctl->silent |= flag == 's';
    ctl->json |= flag == 'j';
    ctl->watch |= flag == 'w';
    ctl->force |= flag == 'f';
}

bool ctl_flags_parse(struct ctl *ctl, int argc, char **argv)
{
    struct option longs[COUNT_OF(common_flags) + CTL_FLAGS + 1] = {0};
    bool is_valid = true;
    memcpy(longs, common_flags, sizeof common_flags);
    for (size_t i = 0; i < CTL_FLAGS; i++)
        longs[COUNT_OF(common_flags) + i] = (struct option){
            own_flags[i].name, own_flags[i].argument != NULL, NULL, FIRST_LONG + (int)i};
    for (int flag; (flag = getopt_long(argc, argv, "b:c:i:S:t:sjwfhv", longs, NULL)) != -1;) {
        is_valid &= flag != '?' && (flag != 't' || parse_timeout(ctl));
        take_flag(ctl, flag);
    }

    bool helping = ctl->options.action == ACTION_HELP;
    ctl->command = helping ? "help" : optind == argc && ctl->watch ? "status" : argv[optind];
    ctl->arguments = argv + (helping || optind == argc ? optind : optind + 1);
    ctl->count = helping ? optind < argc : (size_t)(argv + argc - ctl->arguments);
    return is_valid;
}

static bool goes_with(enum ctl_flag flag, const char *command)
{
    return span_place_among(span_of(command), own_flags[flag].commands) >= 0;
}

json_t *ctl_flags_check(const struct ctl *ctl, const char *command)
{
    for (enum ctl_flag i = 0; i < CTL_FLAGS; i++) {
        if (ctl->flags[i] != NULL && !goes_with(i, command))
            return ctl_misuse("--%s goes with: %s", own_flags[i].name, own_flags[i].commands);
    }
    return NULL;
}

json_t *ctl_flags_of(const char *command)
{
    json_t *list = json_array();
    for (enum ctl_flag i = 0; i < CTL_FLAGS; i++) {
        char *form = form_of(i);
        if (goes_with(i, command))
            json_array_append_new(list,
                                  json_pack("{ss ss}", "form", form, "help", own_flags[i].help));
        free(form);
    }
    return list;
}
