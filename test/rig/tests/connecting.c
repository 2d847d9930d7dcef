/* When a peer is dialled, and when its connections end. */
#include "rig.h"

TEST(a_peer_is_dialled_at_the_start_and_shaken_hands_with)
{
    server.notes_handshake = true;
    launch("");

    assert_within(MOMENT, server.dials == 1);
    assert_like(status(), "connecting");
    pass(MINUTE);
    assert_like(heard(), "connect 0, CAPABILITIES, MODE STREAM");
    assert_like(logged(), "a:0 connected\n");
    assert_like(status(), "idle");
}

TEST(a_peer_with_no_initial_connections_is_dialled_for_its_first_article)
{
    start("initial-connections: 0");
    assert_int_equal(server.dials, 0);
    feed(1, 1);
    assert_like(status(), "connecting: a connection is being opened");
    pass(MOMENT);
    assert_like(stored(), "1");
}

TEST(nothing_is_dialled_during_initial_sleep)
{
    launch("initial-sleep: 7");
    feed(1, 1);
    pass(SECOND);
    assert_like(status(), "idle: outfeed is starting*");
    assert_after(6 * SECOND, 6 * SECOND, server.dials == 1);
    assert_false(snapshot().is_starting);
}

TEST(connections_are_opened_up_to_the_limit_while_work_waits)
{
    start("max-connections: 3, max-queue-size: 2");
    on("CHECK *", SILENCE);
    feed(1, 4);
    pass(MOMENT);
    assert_int_equal(server.connections, 2);
    feed(5, 9);
    pass(SECOND);
    assert_int_equal(server.connections, 3);
    assert_like(heard(), "CHECK 1-6");
    assert_like(status(), "feeding");
    for (int i = 0; i < 3; i++)
        assert_int_equal(peer_connection(peer("a"), i).number, i);

    say("close");
    assert_within(SECOND, snapshot().connections == 3);
    assert_int_equal(peer_connection(peer("a"), 2).number, 0);
}

TEST(a_run_that_only_sends_opens_all_its_connections_at_once)
{
    worker.all_connections = true;
    start("max-connections: 3");
    assert_int_equal(server.connections, 3);
    say("close");
    pass(SECOND);
    assert_int_equal(server.dials, 3);
}

TEST(a_run_that_only_sends_still_needs_cause_for_its_first_connection)
{
    worker.all_connections = true;
    start("initial-connections: 0");
    assert_int_equal(server.dials, 0);
}

TEST(a_lower_limit_retires_the_connections_past_it)
{
    start("max-connections: 3, initial-connections: 3");
    reload("max-connections: 2, initial-connections: 3");
    pass(SECOND);
    assert_like(heard(), "QUIT");
    assert_int_equal(server.connections, 2);
}

TEST(the_wait_between_dials_doubles_up_to_the_limit)
{
    on("connect *", "close");
    launch("initial-reconnect-time: 2, max-reconnect-time: 10");
    feed(1, 1);
    assert_within(MOMENT, server.dials == 1);
    static const int waits[] = {2, 4, 8, 10, 10};
    for (size_t i = 0; i < COUNT_OF(waits); i++)
        assert_after(waits[i] * SECOND * 3 / 4, waits[i] * SECOND + MOMENT,
                     server.dials == 2 + (int)i);
    pass(MOMENT);
    assert_like(status(), "down: the peer is down");
    assert_like(snapshot().last_error, "*: Connection refused");
    assert_in_range(snapshot().failing_since, EPOCH, EPOCH + MOMENT);
    assert_in_range(snapshot().last_error_time, clock_now() - MOMENT, clock_now());
    assert_like(logged(), "a: *Connection refused; its articles are kept*(a remote fault)\n");

    forget_rules();
    assert_within(10 * SECOND, pending() == 0);
    assert_true(snapshot().has_recovered);
    assert_like(logged(), "*(repeated 5 times)\na: feeding again*");
    say("close");
    pass(MOMENT);
    assert_like(status(), "idle");
}

TEST(dials_are_spaced_whatever_the_settings_say)
{
    on("connect *", "close");
    launch("initial-reconnect-time: 0, max-reconnect-time: 0");
    pass(10 * SECOND);
    assert_in_range(server.dials, 15, 17);
}

TEST(dials_are_spaced_even_if_none_fails)
{
    on("TAKETHIS *", "239\nclose");
    start("max-connections: 1, max-queue-size: 1, initial-reconnect-time: 0");
    feed(1, 200);
    pass(10 * SECOND);
    assert_in_range(server.dials, 55, 60);
}

TEST(connections_that_break_together_are_one_failure)
{
    start("initial-connections: 2, max-queue-size: 1, initial-reconnect-time: 4");
    on("CHECK *", SILENCE);
    feed(1, 2);
    pass(2 * SECOND);
    say("438 1");
    feed(3, 4);
    on("CHECK *", "close");
    say("close");
    say("close");
    assert_int_equal(server.connections, 0);
    assert_within(4 * SECOND, server.dials == 3);
}

TEST(a_reload_or_a_flush_cuts_the_wait_short)
{
    on("connect *", "close");
    launch("initial-reconnect-time: 1, max-reconnect-time: 1h");
    pass(5 * MINUTE);
    int dials = server.dials;
    reload("initial-reconnect-time: 1, max-reconnect-time: 1h");
    assert_within(0, server.dials == dials + 1);
    assert_after(3 * SECOND, 4 * SECOND + MOMENT, server.dials == dials + 2);
    pass(MOMENT);
    peer_retry_now(peer("a"));
    assert_within(0, server.dials == dials + 3);
}

TEST(a_flush_opens_the_connections_anew_and_tries_every_step_again)
{
    once("CAPABILITIES", "close");
    start("");
    server.notes_handshake = true;
    peer_retry_now(peer("a"));
    pass(MOMENT);
    assert_like(heard(), "connect 0, CAPABILITIES, MODE STREAM");
    assert_int_equal(server.connections, 1);
}

TEST(a_peer_that_takes_no_further_connection_is_asked_again_after_a_minute)
{
    start("max-queue-size: 1");
    on("connect *", "400 Too many");
    on("CHECK *", SILENCE);
    feed(1, 2);
    pass(MOMENT);
    assert_int_equal(server.dials, 2);
    assert_like(logged(),
                "a: takes no further connection (greeting: *); going on with 1 (a remote*");
    assert_null(snapshot().last_error);
    assert_after(MINUTE - MOMENT, MINUTE, server.dials == 3);
    pass(MOMENT);
    say("400 Closing");
    assert_within(SECOND, server.dials == 4);
}

TEST(an_optional_step_that_the_peer_trips_over_is_left_out_for_an_hour)
{
    server.notes_handshake = true;
    on("CAPABILITIES", "close");
    on("MODE STREAM", "400 What?");
    launch("");
    pass(MOMENT);
    assert_like(
        heard(),
        "connect 0, CAPABILITIES, connect 0, MODE STREAM, connect 0, MODE STREAM, connect 0");
    assert_like(logged(), "a: capabilities: *without that step*");
    assert_null(snapshot().last_error);

    say("close");
    feed(1, 1);
    pass(MOMENT);
    assert_like(heard(), "connect 0, IHAVE 1, ARTICLE 1");

    say("close");
    leap(HOUR);
    feed(2, 2);
    pass(MOMENT);
    assert_like(heard(), "connect 0, CAPABILITIES, connect 0, MODE STREAM, connect 0, MODE STREAM, "
                         "connect 0, IHAVE 2*");
}

TEST(each_address_is_tried_at_once_and_the_one_that_works_is_kept)
{
    server.notes_handshake = true;
    server.facts.address_count = 3;
    on("connect *", "502 No");
    launch("streaming: false, initial-reconnect-time: 4, max-reconnect-time: 4");
    feed(1, 1);
    pass(SECOND);
    assert_like(heard(), "connect 0, connect 1, connect 2");
    assert_like(status(), "down*");
    pass(4 * SECOND);
    assert_like(heard(), "connect 0, connect 1, connect 2");

    on("connect [12]", "200");
    once("IHAVE 1", "502 No");
    assert_within(4 * SECOND, pending() == 0);
    assert_like(heard(), "connect 0, connect 1, CAPABILITIES, IHAVE 1, connect 2, CAP*, ARTICLE 1");

    say("close");
    on("connect *", "502 No");
    feed(2, 2);
    pass(SECOND);
    assert_like(heard(), "connect 2, connect 0, connect 1");
}

TEST(what_one_address_trips_over_is_tried_at_the_next)
{
    server.notes_handshake = true;
    server.facts.address_count = 2;
    once("connect 0", "502 No");
    once("CAPABILITIES", "close");
    once("MODE STREAM", "480 Who?");
    launch("");
    pass(MOMENT);
    assert_like(
        heard(),
        "connect 0, connect 1, CAPABILITIES, connect 1, MODE STREAM, connect 1, MODE STREAM");
}

TEST(each_step_of_a_dial_gets_the_whole_response_timeout)
{
    on("connect *", SILENCE);
    on("AUTHINFO USER u", SILENCE);
    launch("response-timeout: 40, username: u, password: p");
    pass(35 * SECOND);
    say("200");
    assert_after(39 * SECOND, 40 * SECOND, snapshot().last_error != NULL);
    assert_like(snapshot().last_error, "login: timed out waiting for the peer");
    assert_after(0, 41 * SECOND, strstr(snapshot().last_error, "greeting") != NULL);
    assert_like(snapshot().last_error, "*may want `tls: implicit`");
}

TEST(a_dial_has_no_end_with_no_response_timeout)
{
    on("connect *", SILENCE);
    launch("response-timeout: 0");
    pass(MINUTE);
    assert_like(status(), "connecting");
}

TEST(a_dial_goes_on_through_a_reload)
{
    on("connect *", SILENCE);
    on("MODE STREAM", SILENCE);
    start("response-timeout: 60");
    reload("response-timeout: 5");
    say("200");
    assert_after(4 * SECOND, 5 * SECOND, server.dials == 2);
}

TEST(a_dial_says_where_it_has_failed)
{
    static const struct {
        const char *settings, *command, *reply, *error;
        bool awaits_proxy;
    } cases[] = {
        {"", "connect *", "close", "proxy: Connection refused", true},

        {"username: u", "AUTHINFO *", "381", "login: *none is set", false},
        {"username: u, password: p", "AUTHINFO *", "close", "login: the peer closed the connection",
         false},
        {"header-only: true", "MODE HEADFEED", "250\n250",
         "header-only: *more than it was asked for", false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        server.facts.awaits_proxy = cases[i].awaits_proxy;
        on(cases[i].command, cases[i].reply);
        launch(cases[i].settings);
        assert_within(MOMENT, snapshot().last_error != NULL);
        assert_like(snapshot().last_error, cases[i].error);
        assert_int_equal(server.connections, 0);
        end_worker();
        forget_rules();
    }
}

TEST(an_endless_line_ends_a_dial_or_a_connection)
{
    once("connect *", format("200 %5000s", "x"));
    launch("");
    feed(1, 1);
    pass(MOMENT);
    assert_like(snapshot().last_error, "greeting: *more than 4096 bytes");
    once("CHECK 1", format("238 %5000s", "x"));
    assert_within(SECOND, count(COUNT_REQUEUED) == 1);
    assert_like(snapshot().last_error, "the peer sent a line of more than 4096 bytes");
}

TEST(a_handshake_gets_through_a_peer_that_reads_a_byte_at_a_time)
{
    server.notes_handshake = true;
    read_only(0);
    launch("");
    for (int bytes = 0; bytes < 30; bytes++) {
        pass(5 * MILLISECOND);
        read_only(1);
    }
    assert_like(heard(), "connect 0, CAPABILITIES, MODE STREAM");
    assert_int_equal(snapshot().connections, 1);
}

TEST(tls_and_compression_begin_when_the_peer_has_agreed)
{
    server.notes_handshake = true;
    on("STARTTLS", "382\n203 Smuggled");
    on("CAPABILITIES", "101\nIHAVE\n.");
    on("COMPRESS DEFLATE", "206\nbytes for the inflater");
    launch("tls: starttls, compress: deflate");
    peer_set_trace(peer("a"), true);
    feed(1, 2);
    pass(MOMENT);
    assert_like(heard(), "connect 0, STARTTLS, (TLS), CAPABILITIES, MODE STREAM, COMPRESS DEFLATE, "
                         "(compression), CHECK 1-2, TAKETHIS 1-2");
    assert_like(
        logged(),
        "a: address: 192.0.2.1:119\na: greeting: *\na: starttls: agreed*\na: tls: TLSv1.3\n*"
        "a: ready: *a:0 > CHECK <1@t>\n*a:0 < 239 <2@t>\n");
    assert_true(snapshot().trace);
    assert_int_equal(count(COUNT_BYTES_BEFORE_COMPRESSION), count(COUNT_SENT_BYTES));
    assert_int_equal(count(COUNT_BYTES_AFTER_COMPRESSION), count(COUNT_SENT_BYTES) / 2);
}

TEST(a_step_that_is_declined_is_logged)
{
    server.facts.is_proxied = true;
    launch("compress: deflate");
    peer_set_trace(peer("a"), true);
    pass(MOMENT);
    assert_like(logged(), "a: proxy: 192.0.2.1:119 has connected us to a port 119\n*"
                          "a: compression: the peer declines*a: compression: the peer declines*");
    feed(1, 1);
    assert_int_equal(count(COUNT_BYTES_BEFORE_COMPRESSION), 0);
}

TEST(an_idle_connection_ends_after_article_timeout)
{
    start("article-timeout: 20");
    feed(1, 1);
    assert_after(20 * SECOND, 20 * SECOND + MOMENT, server.connections == 0);
    assert_like(heard(), "CHECK 1, TAKETHIS 1, QUIT");
    assert_like(
        logged(),
        "a:0 final seconds 25 offered 1 accepted 1 refused 0 rejected 0 accsize 83 rejsize 0\n");
    assert_like(status(), "idle");
}

TEST(a_connection_ends_after_close_period_when_its_work_is_done)
{
    start("close-period: 8, article-timeout: 0, max-connections: 1");
    once("CHECK 1", SILENCE);
    on("QUIT", SILENCE);
    feed(1, 1);
    pass(4 * SECOND);
    assert_like(peer_connection(peer("a"), 0).state, "retiring");
    feed(2, 2);
    say("238 1");
    assert_like(heard(), "CHECK 1, TAKETHIS 1, QUIT");
    assert_like(peer_connection(peer("a"), 0).state, "quitting");
    assert_after(SECOND - MOMENT, SECOND + MOMENT, pending() == 0);
    assert_null(snapshot().last_error);
}

TEST(nonsense_after_quit_is_no_failure)
{
    start("article-timeout: 6");
    on("QUIT", "500 What?");
    assert_within(SECOND + MOMENT, server.connections == 0);
    assert_null(snapshot().last_error);
}

TEST(a_silent_peer_is_given_up_after_response_timeout)
{
    start("response-timeout: 20");
    on("CHECK *", SILENCE);
    feed(1, 2);
    pass(15 * SECOND);
    say("438 1");
    assert_after(20 * SECOND - MOMENT, 20 * SECOND, server.connections == 0);
    assert_like(snapshot().last_error, "timed out waiting for a reply");
    assert_int_equal(count(COUNT_REQUEUED), 1);
}

TEST(replies_out_of_turn_do_not_keep_a_forgotten_offer_waiting)
{
    start("response-timeout: 20");
    on("CHECK 1", SILENCE);
    feed(1, 1);
    pass(15 * SECOND);
    feed(2, 2);
    assert_after(5 * SECOND, 5 * SECOND, server.connections == 0);
}

TEST(a_peer_that_reads_slowly_is_waited_for_and_one_that_stops_is_not)
{
    installation.articles[1].padding = 10000;
    start("response-timeout: 5");
    read_only(100);
    feed(1, 1);
    for (int step = 0; step < 3; step++) {
        pass(4 * SECOND);
        read_only(100);
    }
    assert_after(5 * SECOND, 5 * SECOND + MOMENT, server.connections == 0);
    assert_like(snapshot().last_error, "timed out: the peer has stopped reading");
}

TEST(our_own_slowness_is_not_held_against_the_peer)
{
    installation.articles[1].read_time = 900 * MILLISECOND;
    start("response-timeout: 0.5");
    feed(1, 1);
    pass(2 * SECOND);
    assert_like(stored(), "1");
    assert_int_equal(server.dials, 1);
}

TEST(a_peer_may_close_an_idle_connection_even_as_an_offer_goes_out)
{
    start("");
    once("CHECK 1", "close");
    feed(1, 1);
    pass(MOMENT);
    assert_like(stored(), "1");
    assert_null(snapshot().last_error);

    pass(2 * SECOND);
    once("TAKETHIS 2", "close");
    feed(2, 2);
    pass(MOMENT);
    assert_like(snapshot().last_error, "the peer closed the connection");
}

TEST(what_the_peer_said_before_a_write_failed_is_heard)
{
    start("max-connections: 1");
    on("TAKETHIS 1", "239\n400 Throttled\nclose");
    feed(1, 1);
    assert_within(MOMENT, stored()[0] != '\0');
    feed(2, 2);
    assert_like(outcomes(), "accepted 1");
    assert_like(snapshot().last_error, "*Throttled*");
    assert_int_equal(server.connections, 0);
}

TEST(other_settings_for_a_connection_retire_it)
{
    start("");
    reload("max-age: 1d");
    pass(MOMENT);
    assert_like(heard(), "");
    reload("port-number: 433");
    pass(MOMENT);
    assert_like(heard(), "QUIT");
}

TEST(a_peer_that_is_removed_or_held_loses_its_connections)
{
    start("");
    reload("queue-only: true");
    feed(1, 1);
    pass(SECOND);
    assert_like(heard(), "QUIT");
    assert_like(status(), "queue-only: queue-only is set");
    on("CHECK *", SILENCE);
    reload("");
    pass(MOMENT);
    feed(2, 2);
    reload("peer b {}");
    assert_int_equal(server.connections, 0);
    assert_like(files("a.B*"), "a.B: 1-2");
    assert_like(status(), "unconfigured: the configuration has no such peer");
    assert_like(logged(), "*a: no longer configured*");
}

TEST(a_pause_ends_a_dial)
{
    on("connect *", SILENCE);
    start("");
    peer_set_pause(peer("a"), "why");
    assert_int_equal(server.connections, 0);
    peer_set_pause(peer("a"), NULL);
    assert_within(0, server.connections == 1);
}

TEST(an_idle_peer_has_recovered_once_it_is_connected_again)
{
    once("connect *", "close");
    launch("");
    pass(MOMENT);
    assert_false(snapshot().has_recovered);
    pass(SECOND);
    assert_true(snapshot().has_recovered);
    say("close");
    on("connect *", "502 Another cause");
    feed(1, 1);
    pass(MOMENT);
    assert_false(snapshot().has_recovered);
    assert_like(logged(), "*refused*Another cause*");
}

TEST(an_address_that_has_given_a_verdict_is_kept_though_it_fails_later)
{
    server.notes_handshake = true;
    server.facts.address_count = 2;
    start("max-connections: 1");
    once("CHECK 2", "480");
    feed(1, 1);
    pass(MOMENT);
    feed(2, 2);
    pass(SECOND);
    assert_like(heard(), "*CHECK 2, connect 0, *");
}

TEST(an_address_that_takes_nothing_is_passed_over_with_all_that_it_has_taught)
{
    server.notes_handshake = true;
    server.facts.address_count = 2;
    once("CAPABILITIES", "close");
    start("");
    say("480");
    assert_like(heard(), "connect 1, CAPABILITIES, MODE STREAM");
}

TEST(a_pause_ends_a_dial_that_is_waiting_its_turn)
{
    server.facts.address_count = 100;
    on("connect *", "close");
    launch("");
    pass(100 * MILLISECOND);
    assert_like(status(), "connecting");
    peer_set_pause(peer("a"), "why");
    peer_set_pause(peer("a"), NULL);
    assert_like(status(), "idle");
}

TEST(with_no_limit_there_are_64_connections_at_most)
{
    start("max-connections: 0, max-queue-size: 1");
    on("CHECK *", SILENCE);
    feed(1, 70);
    pass(SECOND);
    assert_int_equal(server.connections, 64);
}

TEST(a_tls_handshake_gets_the_whole_response_timeout)
{
    on("STARTTLS", SILENCE);
    launch("tls: starttls, response-timeout: 10");
    pass(4 * SECOND);
    server.latency = 4 * SECOND;
    say("382");
    pass(9 * SECOND);
    assert_null(snapshot().last_error);
}

TEST(an_address_that_never_answers_is_given_up_after_response_timeout)
{
    server.latency = HOUR;
    launch("response-timeout: 10");
    assert_after(10 * SECOND, 10 * SECOND, snapshot().last_error != NULL);
}

TEST(a_reply_that_is_cut_short_dies_with_its_connection)
{
    start("");
    on("CHECK 1", SILENCE);
    feed(1, 1);
    say_part("238 <1");
    assert_int_equal(pending(), 1);
}

TEST(a_peer_that_has_been_idle_gets_the_whole_response_timeout_for_its_next_offer)
{
    start("response-timeout: 20");
    pass(MINUTE);
    read_only(0);
    feed(1, 1);
    assert_after(20 * SECOND, 20 * SECOND, server.connections == 0);
}

TEST(a_peer_has_recovered_with_its_first_verdict_and_no_sooner)
{
    start("max-connections: 1, max-queue-size: 1");
    on("CHECK *", SILENCE);
    feed(1, 3);
    say("438 1");
    say("close");
    assert_false(snapshot().has_recovered);
    pass(SECOND);
    assert_false(snapshot().has_recovered);
    say("438 2");
    assert_true(snapshot().has_recovered);
}

TEST(an_address_that_is_reached_past_a_dead_one_is_dialled_first_from_then_on)
{
    server.notes_handshake = true;
    server.facts.address_count = 3;
    server.dead_addresses = 1;
    once("CAPABILITIES", "close");
    launch("max-connections: 1");
    pass(MOMENT);
    assert_like(heard(), "connect 1, CAPABILITIES, connect 1, MODE STREAM");
    assert_int_equal(server.first_address, 1);

    feed(1, 1);
    pass(MOMENT);
    server.dead_addresses = 2;
    for (int number = 2; number <= 3; number++) {
        say("close");
        feed(number, number);
        assert_within(2 * SECOND, pending() == 0);
    }
    assert_int_equal(server.first_address, 2);
}

TEST(a_connection_that_cannot_be_written_to_ends_though_nothing_can_be_read)
{
    start("max-connections: 1");
    server.fails_next_write = true;
    feed(1, 1);
    assert_within(2 * SECOND, pending() == 0);
    assert_int_equal(server.dials, 2);
}
