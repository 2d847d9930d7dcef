#include "support.h"

#include "outfeed/base/file.h"
#include "outfeed/base/lines.h"
#include "outfeed/base/log.h"
#include "outfeed/base/ring.h"
#include "outfeed/base/table.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

TEST(a_ring_keeps_its_order_as_it_wraps_and_grows)
{
    struct ring ring = {0};
    uint64_t seed = 1;
    int pushed = 0, popped = 0;
    while (pushed < 5000) {
        if (ring.count == 0 || next_random(&seed, 5) < 3)
            *(int *)ring_push(&ring, sizeof(int)) = pushed++;
        else
            assert_int_equal(*(int *)ring_pop(&ring, sizeof(int)), popped++);
    }
    assert_int_equal(ring_memory(), ring.capacity * sizeof(int));
    ring_free(&ring);
    assert_int_equal(ring_memory(), 0);
}

TEST(a_table_finds_names_in_any_case)
{
    struct table table = {0};
    char *names[300];
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        names[i] = memory_format("Peer%zu", i);
        table_add(&table, names[i], names[i]);
    }
    assert_ptr_equal(table_find(&table, span_of("pEER257")), names[257]);
    assert_null(table_find(&table, span_of("peer")));
    for (size_t i = 0; i < COUNT_OF(names); i++)
        free(names[i]);
    table_free(&table);
}

TEST(numbers_are_whole_and_in_range)
{
    int64_t number = 0;
    assert_true(span_number(span_of("9223372036854775807"), 10, &number));
    assert_true(span_number(span_of("5dB9"), 16, &number));
    assert_int_equal(number, 0x5db9);
    const char *bad[] = {"", "-1", "1 ", "1a", "9223372036854775808"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(span_number(span_of(bad[i]), 10, &number));
}

TEST(the_checksum_is_the_one_that_files_have)
{
    assert_true(span_hash(span_of("foobar")) == UINT64_C(0x85944171f73967e8));
}

static void expect_line(struct lines *lines, enum line_status status, const char *text)
{
    struct span line;
    assert_int_equal(lines_next(lines, &line), status);
    if (text != NULL)
        assert_span(line, text);
}

TEST(lines_come_clean_and_damage_is_passed_over)
{
    struct text content = {0};
    struct span start = BYTES("\xef\xbb\xbf one \r\n\n \r\nhalf\0\0two\n");
    text_add(&content, start.data, start.length);
    text_format(&content, "%0*d\n%0*d\nthree\nfo", LINE_LIMIT - 1, 0, 3 * LINE_LIMIT, 0);
    put_file("file", text_span(&content));

    struct lines lines = {0};
    lines_start(&lines, open("file", O_RDWR), 0);
    expect_line(&lines, LINE_WHOLE, "one");
    expect_line(&lines, LINE_DAMAGED, NULL);
    expect_line(&lines, LINE_WHOLE, "two");
    assert_int_equal(lines.start, 20);
    expect_line(&lines, LINE_WHOLE, NULL);
    expect_line(&lines, LINE_DAMAGED, NULL);
    expect_line(&lines, LINE_WHOLE, "three");
    expect_line(&lines, LINE_END, "fo");

    assert_int_equal(file_write_at(lines.fd, span_of("ur\n"), (int64_t)content.length), 0);
    expect_line(&lines, LINE_WHOLE, "four");
    close(lines.fd);
    lines_release(&lines);
    text_free(&content);
}

TEST(utf16_is_known_with_or_without_its_mark)
{
    assert_true(lines_are_utf16(BYTES("\xff\xfep\0")));
    assert_true(lines_are_utf16(BYTES("\0p\0e\0e\0r")));
    assert_false(lines_are_utf16(BYTES("\0\0\0\0\0\0\0\0")));
    assert_false(lines_are_utf16(BYTES("peer one")));
}

TEST(a_writer_is_noticed_and_a_move_replaces_nothing)
{
    put_file("one", span_of("1"));
    put_file("two", span_of("2"));
    assert_int_equal(file_move(AT_FDCWD, "one", AT_FDCWD, "two"), -EEXIST);
    int reader = open("one", O_RDONLY), writer = open("one", O_WRONLY);
    assert_true(file_has_writer(reader));
    close(writer);
    assert_false(file_has_writer(reader));
    close(reader);
}

TEST(trouble_is_logged_once_with_a_count_and_as_text)
{
    struct text log = {0};
    assert_int_equal(log_to_file("log", "DATE"), 0);
    for (int i = 0; i < 4; i++)
        log_trouble("peer", "said \n\x1b%d", i);
    log_trouble_over("peer");
    file_load(AT_FDCWD, "log", 1000, &log);
    struct span rest = text_span(&log), line;
    const char *expected[] = {"peer: said \\x0a\\x1b0",
                              "peer: said \\x0a\\x1b3 (repeated 3 times)"};
    for (size_t i = 0; i < COUNT_OF(expected); i++) {
        assert_true(span_line(&rest, &line));
        assert_span(span_after(line, strstr(line.data, "]: ") + 3 - line.data), expected[i]);
    }
    assert_int_equal(rest.length, 0);
    text_free(&log);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_ring_keeps_its_order_as_it_wraps_and_grows),
        cmocka_unit_test(a_table_finds_names_in_any_case),
        cmocka_unit_test(numbers_are_whole_and_in_range),
        cmocka_unit_test(the_checksum_is_the_one_that_files_have),
        IN_SCRATCH(lines_come_clean_and_damage_is_passed_over),
        cmocka_unit_test(utf16_is_known_with_or_without_its_mark),
        IN_SCRATCH(a_writer_is_noticed_and_a_move_replaces_nothing),
        IN_SCRATCH(trouble_is_logged_once_with_a_count_and_as_text),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
