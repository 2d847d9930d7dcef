/* The command line of outfeed, under its own name or as nntplink. */
#ifndef OUTFEED_INSTANCE_OPTIONS_H
#define OUTFEED_INSTANCE_OPTIONS_H

#include "outfeed/base/ring.h"
#include "outfeed/config/settings.h"

enum action {
    ACTION_FEED,
    ACTION_SEND,

    ACTION_CHECK,
    ACTION_SHOW,
    ACTION_HELP,
    ACTION_VERSION,
};

enum input_kind {
    INPUT_STDIN,
    INPUT_COMMAND,
    INPUT_BACKLOG, /* none: -x */
    INPUT_SITE,    /* innd's file feed */
    INPUT_FILE,    /* a file whose writer cannot be flushed */
    INPUT_FUNNEL,
    INPUT_LOG,
    INPUT_KINDS,
};

/* Whether it is a followed file that another program rotates, and one that outfeed rotates. */
static inline bool input_is_rotated_by_others(enum input_kind input)
{
    return input == INPUT_FUNNEL || input == INPUT_LOG;
}

static inline bool input_is_rotated_by_us(enum input_kind input)
{
    return input == INPUT_SITE || input == INPUT_FILE;
}

static inline bool input_is_followed(enum input_kind input)
{
    return input_is_rotated_by_others(input) || input_is_rotated_by_us(input);
}

enum {
    OVERRIDE_LIMIT = 64
};

/* The strings point into argv, or into `strings`. */
struct options {
    enum action action;
    enum input_kind input;
    const char *input_name; /* the command, site or file; NULL for the default */
    const char *input_path; /* where that is, if it is known already */
    const char *config;
    const char *instance; /* as nntplink, also the name of its peer */
    const char *peer;     /* to show, or that lines without names are for */

    const char *host; /* as nntplink; else NULL */
    const char *site, *batch;
    const char *send_file, *time_limit_text;
    int64_t time_limit; /* 0 for none */
    int64_t idle_exit;
    struct setting_override overrides[OVERRIDE_LIMIT];
    size_t override_count;

    bool has_stray_word; /* a fault may have hidden -c or -b */
    bool under_innd;
    const char *program;
    struct text arguments; /* as they were given */
    struct ring strings;   /* that it owns */

    struct text fault; /* what is wrong with them, if anything */
};

/* Reads all of them, even after a fault. */
void options_parse(struct options *options, int argc, char **argv);
/* The same for the words of a text, as parted by blanks or, if it has any, by line ends. */
void options_parse_text(struct options *options, struct span program, struct span arguments);

/* For a process whose stdin is a socket. innd's channel is read whatever the words say, and those
 * that say otherwise are a fault. */
void options_suit_socket(struct options *options, bool under_innd);

/* Returns a copy that lasts as long as the options. */
const char *options_keep(struct options *options, struct span string);

/* Gives a key a value, as the command line would. Neither string is copied. */
void options_set(struct options *options, const char *key, const char *value);

void options_free(struct options *options);

void options_print_help(const struct options *options);

/* The value that the command line gives a key, or NULL. */
const char *options_override(const struct options *options, const char *key);

#endif
