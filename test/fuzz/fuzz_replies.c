/* A peer's bytes, through the handshake and then against a pipeline of offers. */
#include "fuzz.h"

#include "outfeed/net/compressor.h"
#include "outfeed/nntp/handshake.h"
#include "outfeed/nntp/pipeline.h"

#include <string.h>

#define PASSWORD "hunter2"

static void ignore(void *owner, const struct command *command)
{
    (void)owner, (void)command;
}

static void fill(struct pipeline *pipeline)
{
    for (int kind = 0; kind < 4 * COMMAND_NONE; kind++) {
        struct entry *entry = entry_new(
            &(struct line){.token = span_of("/a"), .id = span_of("<a@b>")}, HOME_JOURNAL, 0);
        pipeline_push(pipeline,
                      (struct command){.entry = entry, .size = 10, .kind = kind % COMMAND_NONE});
    }
    pipeline_advance(pipeline, 55, ignore, NULL);
}

static void inflate_some(struct span input)
{
    char plain[4096];
    struct compressor *compressor = compressor_new(COMPRESSION_DEFLATE);
    compressor_feed(compressor, input);
    for (int reads = 0; reads < 8 && compressor_expand(compressor, plain, sizeof plain) > 0;
         reads++)
        continue;
    compressor_free(compressor);
}

void fuzz(struct span input)
{
    if (input.length == 0)
        return;
    int choices = (unsigned char)input.data[0];
    struct peer_settings settings = {
        .username = choices & 1 ? (char *)"me" : NULL,
        .password = choices & 2 ? (char *)PASSWORD : NULL,
        .tls = choices & 4 ? TLS_STARTTLS : TLS_OFF,
        .compress = choices & 8 ? COMPRESSION_DEFLATE : COMPRESSION_OFF,
        .streaming = choices & 16,
        .header_only = choices & 32,
        .post = choices & 128,
    };
    input = span_after(input, 1);
    if (choices & 64)
        inflate_some(input);

    struct handshake handshake = {0};
    struct pipeline pipeline = {0};
    struct reply_reader reader = {0};
    struct reply reply;
    struct command command;
    struct text note = {0}, commands = {0};
    fill(&pipeline);
    for (bool going = true; going && reply_next(&reader, &input, &reply) == REPLY_READY;) {
        if (handshake.step != STEP_DONE) {
            enum handshake_result result = handshake_reply(&handshake, &settings, &reply, &note);
            going = result != HANDSHAKE_FAILED;
            if (going && result != HANDSHAKE_LISTEN)
                handshake_command(&handshake, &settings, &commands);
        } else if ((going =
                        !meaning_ends_connection(pipeline_reply(&pipeline, &reply, &command)))) {
            entry_release(command.entry);
        }
    }
    while (pipeline_abandon(&pipeline, &command))
        entry_release(command.entry);

    REQUIRE(entry_memory() == 0);
    REQUIRE(settings.password == NULL || strstr(text_span(&note).data, PASSWORD) == NULL);
    fuzz_require_text(text_span(&note));
    reply_reader_free(&reader);
    text_free(&note);
    text_free(&commands);
}
