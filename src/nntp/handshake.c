#include "outfeed/nntp/handshake.h"

#include <stdlib.h>
#include <string.h>

enum {
    CAPABILITY_LIMIT = 200,
    ANY_REFUSAL = -1, /* a 4xx or 5xx that no earlier row names */
    ADVISE = -2,      /* a code that asks for a login or for encryption */
    ANYTHING = -3,
    EVERY_STEP = -1,
};

/* The first row that fits holds. */
static const struct row {
    int step;
    int code;
    enum handshake_result result;
    const char *meaning;
} rows[] = {
    {STEP_GREETING, 200, HANDSHAKE_GO_ON, "a news server answers"},
    {STEP_GREETING, 201, HANDSHAKE_GO_ON, "a news server answers"},
    {STEP_GREETING, 400, HANDSHAKE_FAILED, "the peer is throttled or has too many connections"},
    {STEP_GREETING, 502, HANDSHAKE_FAILED, "the peer is paused, full, or does not list this host"},
    {STEP_GREETING, ANYTHING, HANDSHAKE_FAILED,
     "this is no NNTP greeting: check port-number and tls"},
    {EVERY_STEP, 400, HANDSHAKE_FAILED, "the peer is closing the connection"},

    {STEP_READER, 200, HANDSHAKE_GO_ON, "it serves readers"},
    {STEP_READER, 201, HANDSHAKE_GO_ON, "it serves readers, who may have to log in to post"},
    {STEP_READER, 502, HANDSHAKE_FAILED, "the provider lets no reader in from this host"},
    {STEP_READER, ANY_REFUSAL, HANDSHAKE_GO_ON, "not taken now, which may do no harm"},
    {STEP_READER_AGAIN, ANYTHING, HANDSHAKE_GO_ON, "asked again"},

    {STEP_STARTTLS, 382, HANDSHAKE_SECURE, "agreed"},
    {STEP_STARTTLS, ANYTHING, HANDSHAKE_FAILED, "the peer declines STARTTLS, so nothing is sent"},

    {STEP_CAPABILITIES, 101, HANDSHAKE_LISTEN, NULL},
    {STEP_CAPABILITIES, ANY_REFUSAL, HANDSHAKE_GO_ON, "not listed, which does no harm"},

    {STEP_USER, 281, HANDSHAKE_GO_ON, "logged in"},
    {STEP_USER, 381, HANDSHAKE_GO_ON, "the peer asks for the password"},
    {STEP_USER, 500, HANDSHAKE_DECLINED, "the peer knows no login; going on without"},
    {STEP_USER, 502, HANDSHAKE_DECLINED, "the peer has no password for us; going on without"},
    {STEP_PASS, 281, HANDSHAKE_GO_ON, "logged in"},
    {STEP_PASS, ANY_REFUSAL, HANDSHAKE_FAILED, "the login is refused: check username and password"},

    /* Compression is only a saving, and feeding may be allowed where it is not. */
    {STEP_COMPRESS, 206, HANDSHAKE_COMPRESS, "agreed"},
    {STEP_COMPRESS, 207, HANDSHAKE_COMPRESS, "agreed"},
    {STEP_COMPRESS, ANYTHING, HANDSHAKE_DECLINED,
     "the peer declines compression; going on without"},

    {EVERY_STEP, ADVISE, HANDSHAKE_FAILED, NULL},
    {STEP_USER, ANY_REFUSAL, HANDSHAKE_FAILED, "the login is refused: check username"},
    {STEP_STREAM, 203, HANDSHAKE_GO_ON, "the peer streams"},
    {STEP_STREAM, 200, HANDSHAKE_GO_ON, "the peer does not stream, so IHAVE is used"}, /* sn */
    {STEP_STREAM, ANY_REFUSAL, HANDSHAKE_GO_ON, "the peer does not stream, so IHAVE is used"},
    {STEP_HEADFEED, 250, HANDSHAKE_GO_ON, "the peer takes headers"},
    {STEP_HEADFEED, ANYTHING, HANDSHAKE_FAILED,
     "the peer declines MODE HEADFEED, so nothing is sent"},
    {EVERY_STEP, ANYTHING, HANDSHAKE_FAILED, "the reply makes no sense here"},
};

static bool fits(const struct row *row, enum handshake_step step, int code)
{
    if (row->step != EVERY_STEP && row->step != (int)step)
        return false;
    return row->code == code || row->code == ANYTHING ||
           (row->code == ANY_REFUSAL && code >= 400 && code <= 599) ||
           (row->code == ADVISE && code >= 480 && code <= 483);
}

static bool is_needed(const struct handshake *handshake, enum handshake_step from,
                      const struct peer_settings *settings, int last_code)
{
    switch (handshake->step) {
    case STEP_READER:
        return settings->post;
    case STEP_READER_AGAIN:
        return handshake->puts_reader_off;
    case STEP_CAPABILITIES:
        return !settings->post;
    case STEP_STARTTLS:
        return settings->tls == TLS_STARTTLS;
    case STEP_CAPABILITY_LIST:
        return last_code == 101 && from == STEP_CAPABILITIES;
    case STEP_USER:
        return settings->username != NULL;
    case STEP_PASS:
        return last_code == 381;
    case STEP_STREAM:
        return settings->streaming && !settings->post;
    case STEP_HEADFEED:
        return settings->header_only;
    case STEP_COMPRESS:
        return settings->compress != COMPRESSION_OFF;
    default:
        return true;
    }
}

static const enum handshake_step next_steps[HANDSHAKE_STEPS] = {
    [STEP_GREETING] = STEP_READER,       [STEP_READER] = STEP_STARTTLS,
    [STEP_STARTTLS] = STEP_CAPABILITIES, [STEP_CAPABILITIES] = STEP_CAPABILITY_LIST,
    [STEP_CAPABILITY_LIST] = STEP_USER,  [STEP_USER] = STEP_PASS,
    [STEP_PASS] = STEP_READER_AGAIN,     [STEP_READER_AGAIN] = STEP_STREAM,
    [STEP_STREAM] = STEP_HEADFEED,       [STEP_HEADFEED] = STEP_COMPRESS,
    [STEP_COMPRESS] = STEP_DONE,         [STEP_DONE] = STEP_DONE,
};

static void advance(struct handshake *handshake, const struct peer_settings *settings, int code)
{
    enum handshake_step from = handshake->step;
    do
        handshake->step = next_steps[handshake->step];
    while (!is_needed(handshake, from, settings, code) ||
           (handshake->left_out >> handshake->step & 1) != 0);
}

static enum handshake_result read_capability(struct handshake *handshake,
                                             const struct peer_settings *settings, struct span line,
                                             struct text *note)
{
    if (span_is(line, ".")) {
        advance(handshake, settings, 0);
        return HANDSHAKE_GO_ON;
    }
    if (++handshake->capability_lines > CAPABILITY_LIMIT) {
        text_add_string(note, "the list has no end");
        return HANDSHAKE_FAILED;
    }
    struct span label = span_word(&line);
    handshake->lists_reader |= span_is_nocase(label, "READER");
    return HANDSHAKE_LISTEN;
}

static void note_terms(struct handshake *handshake, const struct peer_settings *settings,
                       const struct reply *reply)
{
    struct terms *terms = &handshake->terms;
    if (settings->post) {
        terms->way = WAY_POST;
        handshake->puts_reader_off |=
            handshake->step == STEP_READER && (reply->code == 480 || reply->code == 483);
        return;
    }
    if (handshake->step == STEP_GREETING)
        handshake->greets_readers =
            memmem(reply->line.data, reply->line.length, " NNRP ", 6) != NULL;
    if (handshake->step == STEP_STREAM && reply->code == 203)
        terms->way = WAY_STREAM;
    terms->header_only |= handshake->step == STEP_HEADFEED && reply->code == 250;
    /* innd can list READER too, but then it streams. */
    bool knows_streaming = handshake->step == STEP_STREAM || handshake->step == STEP_HEADFEED ||
                           handshake->step == STEP_COMPRESS || handshake->step == STEP_DONE;
    terms->reader = handshake->greets_readers ||
                    (handshake->lists_reader && knows_streaming && terms->way != WAY_STREAM);
}

enum handshake_result handshake_reply(struct handshake *handshake,
                                      const struct peer_settings *settings,
                                      const struct reply *reply, struct text *note)
{
    if (handshake->step == STEP_CAPABILITY_LIST)
        return read_capability(handshake, settings, reply->line, note);

    const struct row *row = rows;
    while (!fits(row, handshake->step, reply->code))
        row++;
    if (reply->code == 381 && settings->password == NULL) {
        text_add_string(note, "the peer asks for a password, and none is set");
        return HANDSHAKE_FAILED;
    }
    if (row->result != HANDSHAKE_LISTEN) {
        char *quoted = reply_quote(reply, settings->password);
        text_format(note, "%s (%s)",
                    row->meaning ? row->meaning : rules_advice(handshake->terms.way, reply->code),
                    quoted);
        free(quoted);
    }
    if (row->result != HANDSHAKE_FAILED) {
        note_terms(handshake, settings, reply);
        advance(handshake, settings, reply->code);
    }
    return row->result;
}

void handshake_command(const struct handshake *handshake, const struct peer_settings *settings,
                       struct text *out)
{
    static const char *const commands[HANDSHAKE_STEPS] = {
        [STEP_STARTTLS] = "STARTTLS",         [STEP_CAPABILITIES] = "CAPABILITIES",
        [STEP_STREAM] = "MODE STREAM",        [STEP_HEADFEED] = "MODE HEADFEED",
        [STEP_COMPRESS] = "COMPRESS DEFLATE", [STEP_READER] = "MODE READER",
        [STEP_READER_AGAIN] = "MODE READER",
    };
    if (handshake->step == STEP_USER)
        text_format(out, "AUTHINFO USER %s\r\n", settings->username);
    else if (handshake->step == STEP_PASS)
        text_format(out, "AUTHINFO PASS %s\r\n", settings->password);
    else if (handshake->step == STEP_COMPRESS && settings->compress == COMPRESSION_DIABLO)
        text_add_string(out, "MODE COMPRESS\r\n");
    else if (commands[handshake->step] != NULL)
        text_format(out, "%s\r\n", commands[handshake->step]);
}

bool handshake_step_is_optional(enum handshake_step step)
{
    return step == STEP_CAPABILITIES || step == STEP_CAPABILITY_LIST || step == STEP_STREAM ||
           step == STEP_COMPRESS;
}

const char *handshake_step_name(enum handshake_step step)
{
    static const char *const names[HANDSHAKE_STEPS] = {
        [STEP_GREETING] = "greeting",
        [STEP_READER] = "reader",
        [STEP_READER_AGAIN] = "reader",
        [STEP_STARTTLS] = "starttls",
        [STEP_CAPABILITIES] = "capabilities",
        [STEP_CAPABILITY_LIST] = "capabilities",
        [STEP_USER] = "login",
        [STEP_PASS] = "login",
        [STEP_STREAM] = "streaming",
        [STEP_HEADFEED] = "header-only",
        [STEP_COMPRESS] = "compression",
        [STEP_DONE] = "ready",
    };
    return names[step];
}
