/* The lines that name articles, and the names of files. */
#include "rig.h"

#include "outfeed/inn/token.h"
#include "outfeed/queue/journal.h"

#define TOKEN "@03004F4E4500000000000000000400000001@"

TEST(an_id_has_brackets_and_up_to_250_visible_bytes)
{
    assert_true(line_is_id(span_of("<a>")) && line_is_id(span_of(format("<%0248d>", 0))));
    const char *others[] = {"<>", "<a b>", "<a\x7f>", "a>", "<a", format("<%0249d>", 0)};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_false(line_is_id(span_of(others[i])));

    struct text ids = {0};
    assert_true(line_add_typed_id(span_of(" a@b\r"), &ids) &&
                line_add_typed_id(span_of("<c@d>"), &ids));
    assert_like(ids.data, "<a@b><c@d>");
    text_free(&ids);
}

/* The line as a backlog would have it, or "-". */
static const char *batch_line(const char *text)
{
    struct line line;
    struct text out = {0};
    if (!line_parse_batch(span_of(text), &line))
        return "-";
    struct entry *entry = entry_new(&line, HOME_NONE, 0);
    entry_format(entry, &out);
    entry_release(entry);
    text = format("%.*s", (int)out.length - 1, out.data);
    text_free(&out);
    return text;
}

TEST(a_backlog_line_keeps_every_field)
{
    static const char all[] = "g/1 <1@t> t=1 r=2 d=3 e=4 s=5 b=6 o=1 k=1 h=1";
    assert_like(batch_line(all), all);
    assert_like(batch_line("g/1 <1@t> o=0 k=0 h=0 x=1 d=999 s= t=x r=999999999999999999"),
                "g/1 <1@t> d=255");
}

TEST(the_words_of_a_batch_may_come_in_any_order)
{
    static const char *const cases[][2] = {
        {"600000000 4294967295 g/1", "g/1 - t=600000000000"},
        {"4294967295 g/1", "g/1 - t=4294967295000"},
        {"site 1234 g/1 h/2 <1@t>", "g/1 <1@t>"},
        {"1234 name other <1@t>", "name <1@t>"},
        {"g/1 " TOKEN " @0300", TOKEN " -"},
        {"t=5 <1@t>", "t=5 <1@t>"},
        {"g/1 <1@" TOKEN " <2@t>", "-"},
        {"@0300" TOKEN " <2@t> t=5", TOKEN " <2@t> t=5"},
        {"g/~", "g/~ -"},
        {"g/\xe9", "-"},
        {"#g/1", "-"},
        {"", "-"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_like(batch_line(cases[i][0]), cases[i][1]);
    assert_like(batch_line(format("/%0*d", TOKEN_LIMIT - 1, 0)), "/0* -");
    assert_like(batch_line(format("/%0*d", TOKEN_LIMIT, 0)), "-");
}

/* The line as the journal would have it, or "-"; and "!" if there is a fault. */
static const char *input_line(struct span text)
{
    struct line line;
    const char *fault;
    if (!line_parse_input(text, &line, &fault))
        return "-";
    return format("%.*s %.*s %.*s%s", SPAN_ARGS(line.token), SPAN_ARGS(line.id),
                  SPAN_ARGS(line.peers), fault != NULL ? "!" : "");
}

TEST(a_channel_line_is_read_in_any_order_and_from_behind_junk)
{
    static const char *const cases[][2] = {
        {"<1@t> 1234 " TOKEN " a b", TOKEN " <1@t> a b"},
        {"a b " TOKEN " <1@t> 1234", TOKEN " <1@t> a b"},
        {"a <1@t> " TOKEN, TOKEN " <1@t> a"},
        {"a " TOKEN " <1@t> b", TOKEN " <1@t> b!"},
        {"<1@t> " TOKEN " b/c", "-"},
        {"<1@t> " TOKEN, "-"},
        {"<1@t> a", "-"},
        {"a " TOKEN, "-"},
        {"x" TOKEN " <1@t> a", TOKEN " <1@t> a!"},
        {"g/1 <1@t> a" TOKEN " <2@t> b", TOKEN " <2@t> b!"},
        {"g/1 <1@t> a <", "g/1 <1@t> a <"},
        {TOKEN " <1@t> a", TOKEN " <1@t> a"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_like(input_line(span_of(cases[i][0])), cases[i][1]);
    static const char holed[] = "g/1 <\0\0g/2 <2@t> a", spoilt[] = "x" TOKEN " <1@t> a\0<";
    assert_like(input_line((struct span){holed, sizeof holed - 1}), "g/2 <2@t> a!");
    assert_like(input_line((struct span){spoilt, sizeof spoilt - 1}), "-");
}

TEST(only_our_own_files_pass_for_backlogs_and_journals)
{
    struct span part;
    int64_t start = 0;
    assert_true(backlog_parse_name("a.b.D.0123456789ab", &part) && span_is(part, "a.b"));
    static const char *const others[] = {
        "a.B.0123456789abc", "a.R.1", "a.X.1", "aB.1", ".B.1", "a.B.x", "a"};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_false(backlog_parse_name(others[i], &part));
    assert_true(journal_parse_name("journal.1-2.checkpoint", &part, &start) && start == -1);
    assert_false(journal_parse_name("journal.1-2.10", &part, &start) ||
                 journal_parse_name("journal.12.checkpoint", &part, &start));
}

TEST(a_checkpoints_open_positions_may_be_in_any_order)
{
    struct text content = {0};
    struct checkpoint checkpoint = {0};
    struct mark mark = {.next = 50};
    static const int open[] = {40, 50, 10, 30, 20};
    for (size_t i = 0; i < COUNT_OF(open); i++)
        mark_add_open(&mark, open[i]);
    checkpoint_add(&content, "a", &mark);
    checkpoint_seal(&content);
    assert_true(checkpoint_parse(&checkpoint, text_span(&content)));
    assert_int_equal(checkpoint_find(&checkpoint, span_of("a"))->open.count, 4);
    for (int position = 0; position <= 60; position += 5)
        assert_int_equal(mark_is_done(checkpoint_find(&checkpoint, span_of("a")), position),
                         position == 0 || (position < 50 && position % 10 == 5));
    checkpoint_free(&checkpoint);
    ring_free(&mark.open);
    text_free(&content);
}
