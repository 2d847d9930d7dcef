/* Feeding a provider by POST. */
#include "rig.h"

#include "outfeed/connection/authorship.h"

TEST(only_what_was_posted_here_is_ours)
{
    static const struct {
        const char *path, *injector;
        bool is_ours;
    } cases[] = {
        {"here!.POSTED!x", "here; a=b", true},
        {"alias!\r\n here!!.POSTED.192.0.2.1!x", "\r\n\thost.here", true},
        {"here!far!.POSTED!x", "here", false},
        {"here!.POSTED!x", "far", false},
        {"here!.POSTED!x", ";", false},
        {".POSTED!x", "here", false},
        {"!.POSTED!x", "here", false},
        {"here", "here", false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *article =
            format("Path: %s\r\nInjection-Info: %s\r\n\r\n", cases[i].path, cases[i].injector);
        assert_int_equal(authorship_of(span_of(article)),
                         cases[i].is_ours ? AUTHORED_HERE : AUTHORED_ELSEWHERE);
    }
}

TEST(anothers_article_is_dropped_and_not_posted)
{
    start("post: true, max-connections: 1");
    installation.articles[1].headers = "Path: here!far!.POSTED!x\r\nInjection-Info: far\r\n";
    feed(1, 2);
    pass(MOMENT);
    assert_like(heard(), "STAT 2, POST, POSTING 2");
    assert_like(outcomes(), "accepted 1, dropped 1");
    assert_int_equal(count(COUNT_FOREIGN), 1);
    assert_int_equal(count(COUNT_LOST), 0);
    assert_like(logged(), "*a: <1@t> is dropped: *H2*");
}

TEST(nothing_is_posted_with_no_inn_conf)
{
    installation.is_absent = true;
    start("post: true");
    feed(1, 1);
    pass(MOMENT);
    assert_like(heard(), "");
    assert_like(status(), "idle: articles cannot be read now: only inn.conf*");
}

TEST(a_posting_that_was_accepted_is_not_posted_again)
{
    start("post: true");
    on("STAT *", "430");
    for (int times = 0; times < 2; times++) {
        feed(1, 1);
        pass(MOMENT);
    }
    assert_like(heard(), "STAT 1, POST, POSTING 1, STAT 1");
    assert_like(outcomes(), "accepted 1, refused 1");
}

TEST(a_posting_with_no_reply_is_posted_again_unless_it_is_moderated)
{
    start("post: true, initial-reconnect-time: 0.5");
    once("POSTING 1", "close");
    on("LIST *", "215\ngroup 1 1 y\n.");
    feed(1, 1);
    pass(SECOND);
    assert_like(heard(), "STAT 1, POST, POSTING 1, STAT 1, LIST ACTIVE g, POST, POSTING 1");

    once("POSTING 2", "close");
    on("LIST *", "215\ngroup 1 1 m\nother 1 1 y\n.");
    feed(2, 2);
    pass(SECOND);
    assert_like(heard(), "STAT 2, POST, POSTING 2, STAT 2, LIST ACTIVE g");

    once("POSTING 3", "close");
    on("LIST *", "500");
    feed(3, 3);
    pass(SECOND);
    assert_like(outcomes(), "accepted 2, refused 1");
}

TEST(a_posting_that_was_turned_down_is_simply_posted_again)
{
    static const char *const replies[] = {"441 Later", "400 Closing", "440 No"};
    start("post: true, defer-time: 1, initial-reconnect-time: 0.5");
    for (int i = 1; i <= (int)COUNT_OF(replies); i++) {
        once("POSTING *", replies[i - 1]);
        feed(i, i);
        assert_within(2 * SECOND, pending() == 0);
        assert_like(heard(), "STAT ?, POST, POSTING ?, STAT ?, POST, POSTING ?");
        assert_like(snapshot().last_error, format("*got: %.3s *", replies[i - 1]));
    }
}

TEST(a_duplicate_posting_is_refused)
{
    start("post: true");
    on("POSTING 1", "441 435 Duplicate");
    feed(1, 1);
    pass(MOMENT);
    assert_like(outcomes(), "refused 1");
}

TEST(a_provider_that_takes_no_postings_is_left_after_four)
{
    start("post: true, max-connections: 1, defer-time: 1, initial-reconnect-time: 0.5");
    on("POSTING *", "441 No");
    feed(1, 4);
    assert_within(MOMENT, server.connections == 0);
    assert_like(heard(), "*POSTING 4");
    assert_like(snapshot().last_error, "the provider takes no postings*");
    pass(5 * SECOND);
    assert_int_equal(server.dials, 2);
}
