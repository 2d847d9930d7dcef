#include "support.h"

#include "outfeed/base/clock.h"
#include "outfeed/nntp/pace.h"
#include "outfeed/nntp/pipeline.h"
#include "outfeed/spool/cache.h"

#include <stdlib.h>
#include <string.h>

#define ARTICLE "Message-ID: <a@b>\r\n\r\nBody\r\n.\r\n"

static struct output output;

TEST(replies_are_the_same_however_they_are_cut)
{
    const char stream[] = "238 <a@b> send\r\n400\n2381\r\n";
    for (size_t size = 1; size < sizeof stream; size++) {
        struct reply_reader reader = {0};
        struct text seen = {0};
        struct reply reply;
        for (struct span rest = span_of(stream); rest.length > 0;) {
            struct span input = span_head(rest, size);
            rest = span_after(rest, input.length);
            while (reply_next(&reader, &input, &reply) == REPLY_READY)
                text_format(&seen, "%d%.*s ", reply.code, SPAN_ARGS(reply_id(&reply)));
        }
        assert_span(text_span(&seen), "238<a@b> 400 0 ");
        reply_reader_free(&reader);
        text_free(&seen);
    }
}

static void queue(struct pipeline *pipeline, enum command_kind kind)
{
    struct line line = {.token = span_of("/path"), .id = span_of("<a@b>")};
    pipeline_push(pipeline,
                  (struct command){.entry = entry_new(&line, HOME_JOURNAL, 0), .kind = kind});
}

/* Reads the article anew each time, as after the cache has let it go. */
static bool provide(void *bytes, struct command *command)
{
    cache_discard(command->entry);
    cache_keep(command->entry, article_new(span_of(memory_string(bytes))));
    return true;
}

static void count_sent(void *count, const struct command *command)
{
    (void)command;
    ++*(int *)count;
}

static int write_some(struct pipeline *pipeline, size_t limit, struct text *wire)
{
    int sent = 0;
    output.limit = limit;
    assert_true(pipeline_gather(pipeline, &output, provide, (void *)ARTICLE));
    for (int i = 0; i < output.count; i++)
        text_add(wire, output.parts[i].iov_base, output.parts[i].iov_len);
    pipeline_advance(pipeline, output.size, count_sent, &sent);
    return sent;
}

static size_t abandon(struct pipeline *pipeline)
{
    size_t count = 0;
    for (struct command command; pipeline_abandon(pipeline, &command); count++)
        entry_release(command.entry);
    return count;
}

TEST(the_wire_is_the_same_however_little_each_write_takes)
{
    for (size_t limit = 1; limit < 120; limit++) {
        struct pipeline pipeline = {0};
        struct text wire = {0};
        int sent = 0;
        queue(&pipeline, COMMAND_CHECK);
        queue(&pipeline, COMMAND_TAKETHIS);
        queue(&pipeline, COMMAND_CHECK);
        while (pipeline.unsent.count > 0)
            sent += write_some(&pipeline, limit, &wire);
        assert_span(text_span(&wire),
                    "CHECK <a@b>\r\nTAKETHIS <a@b>\r\n" ARTICLE "CHECK <a@b>\r\n");
        assert_int_equal(sent, 3);
        assert_int_equal(abandon(&pipeline), 3);
        text_free(&wire);
    }
    assert_int_equal(entry_memory() + cache_size(), 0);
}

static enum meaning answer(struct pipeline *pipeline, const char *line)
{
    struct command command;
    enum meaning meaning = pipeline_reply(
        pipeline, &(struct reply){.line = span_of(line), .code = (int)strtol(line, NULL, 10)},
        &command);
    if (!meaning_ends_connection(meaning))
        entry_release(command.entry);
    return meaning;
}

TEST(an_article_that_is_begun_can_be_rejected_but_not_accepted_or_changed)
{
    struct pipeline pipeline = {0};
    struct text wire = {0};
    queue(&pipeline, COMMAND_TAKETHIS);
    assert_int_equal(answer(&pipeline, "439 <a@b>"), MEANS_OUT_OF_STEP);
    write_some(&pipeline, 20, &wire);
    assert_false(pipeline_gather(&pipeline, &output, provide, (void *)"X" ARTICLE));
    assert_int_equal(answer(&pipeline, "239 <a@b>"), MEANS_OUT_OF_STEP);
    assert_int_equal(answer(&pipeline, "439 <a@bc>"), MEANS_OUT_OF_STEP);
    assert_int_equal(answer(&pipeline, "439 <a@b>"), MEANS_REJECTED);
    assert_int_equal(answer(&pipeline, "439 <a@b>"), MEANS_OUT_OF_STEP);
    assert_int_equal(write_some(&pipeline, 1000, &wire), 1);
    assert_span(text_span(&wire), "TAKETHIS <a@b>\r\n" ARTICLE);
    assert_int_equal(abandon(&pipeline), 0);
    text_free(&wire);
}

/* A peer that is `distance` away, and takes `service` for each command in turn. */
static size_t settled_window(int64_t distance, int64_t service)
{
    struct pace pace;
    int64_t now = SECOND;
    pace_start(&pace);
    for (int round = 0; round < 30; round++) {
        size_t ahead = round == 0 ? 0 : pace_window(&pace) - 1;
        assert_true(pace_time(&pace, ahead, now));
        int64_t queued = (int64_t)(ahead + 1) * service;
        now += queued > distance + service ? queued : distance + service;
        pace.was_full = true;
        pace_answered(&pace, now);
    }
    return pace.window;
}

TEST(the_window_grows_with_distance_and_not_with_slowness)
{
    assert_int_equal(settled_window(100 * MILLISECOND, 10), 4096);
    assert_in_range(settled_window(100 * MILLISECOND, MILLISECOND), 128, 256);
    assert_in_range(settled_window(100, 50 * MILLISECOND), 2, 4);
}

TEST(headers_are_found_in_any_case_and_only_in_the_head)
{
    struct span bytes = span_of("A: 1\r\nmessage-id:\r\n\t<a@b> \r\n\r\nBytes: 5\r\n.\r\n");
    assert_span(article_header(bytes, "Message-ID"), "<a@b>");
    assert_span(article_header(bytes, "Bytes"), "");
    assert_int_equal(article_head_size(bytes), 28);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(replies_are_the_same_however_they_are_cut),
        cmocka_unit_test(the_wire_is_the_same_however_little_each_write_takes),
        cmocka_unit_test(an_article_that_is_begun_can_be_rejected_but_not_accepted_or_changed),
        cmocka_unit_test(the_window_grows_with_distance_and_not_with_slowness),
        cmocka_unit_test(headers_are_found_in_any_case_and_only_in_the_head),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
