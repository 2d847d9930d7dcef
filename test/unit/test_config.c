#include "support.h"

#include "outfeed/base/clock.h"
#include "outfeed/config/newsfeeds.h"
#include "outfeed/config/settings.h"

#include <stdlib.h>
#include <string.h>

static struct settings *load(const char *text)
{
    put_file("conf", span_of(text));
    return settings_load("conf", NULL, 0);
}

static struct settings *load_good(const char *text)
{
    struct settings *settings = load(text);
    assert_span(text_span(&settings->report.messages), "");
    return settings;
}

TEST(a_peer_has_the_nearest_value_wherever_that_stands)
{
    struct settings *settings =
        load_good("peer plain { }\n"
                  "group fast { group faster { peer inner {} max-connections: 20 }\n"
                  "  peer own { max-connections : 7 }\n"
                  "  peer outer { ip-name: news.example } max-connections: 15 }\n"
                  "max-connections: 5");
    const int64_t expected[] = {5, 20, 7, 15};
    assert_int_equal(settings->peer_count, COUNT_OF(expected));
    for (size_t i = 0; i < COUNT_OF(expected); i++)
        assert_int_equal(settings->peers[i]->max_connections, expected[i]);
    assert_string_equal(settings->peers[0]->ip_name, "plain");
    assert_string_equal(settings_find_peer(settings, "OUTER")->ip_name, "news.example");
    settings_free(settings);
}

TEST(strings_mean_what_they_do_to_innfeed)
{
    const char *cases[][2] = {
        {"word", "word"},
        {"a{b}c$", "a{b}c$"},
        {"}x", "}x"},
        {"1234", "1234"},
        {"\"a b#c:d\"", "a b#c:d"},
        {"\"\\t\\\"\\\\\\101\"", "\t\"\\101"},
        {"\"one \\\ntwo\"", "one two"},
        {"'x'", "x"},
        {"'\\007'", "\a"},
        {"\n  later", "later"},
        {"${name}", "${name}"},
        {"\"a${b\"", "a${b"},
        {"w#comment", "w"},
        {"\"\xe9\"", "\xe9"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char *text = memory_format("password: %s\nusername: %s\n", cases[i][0], cases[i][0]);
        struct settings *settings = load_good(text);
        assert_string_equal(settings->defaults.password, cases[i][1]);
        assert_string_equal(settings->defaults.username, cases[i][1]);
        settings_free(settings);
        free(text);
    }
}

TEST(numbers_take_units)
{
    struct settings *settings =
        load_good("delay: 0.25 max-age: 2d response-timeout: 90S close-period: 5m\n"
                  "defer-time: 250ms max-rate: 1.5M backlog-limit: \"10 kB\"\n"
                  "no-check-high: 99. streaming: FALSE tls: StartTLS compress: true");
    const struct peer_settings *peer = &settings->defaults;
    assert_int_equal(peer->delay, SECOND / 4);
    assert_int_equal(peer->max_age, 2 * DAY);
    assert_int_equal(peer->response_timeout, 90 * SECOND);
    assert_int_equal(peer->close_period, 5 * MINUTE);
    assert_int_equal(peer->defer_time, 250 * MILLISECOND);
    assert_int_equal(peer->max_rate, 1572864);
    assert_int_equal(peer->backlog_limit, 10240);
    assert_true(peer->no_check_high == 99 && !peer->streaming);
    assert_true(peer->tls == TLS_STARTTLS && peer->compress == COMPRESSION_DEFLATE);
    settings_free(settings);
}

TEST(variables)
{
    struct settings *settings =
        load_good("$DEFINE host one\n$DEFINE name \"feed ${host}\"\n"
                  "peer p-${host} { username: \"${name} $${host}\" password: ${name} }\n"
                  "peer q { username: u password: ${other} }");
    assert_string_equal(settings->peers[0]->name, "p-one");
    assert_string_equal(settings->peers[0]->username, "feed one ${host}");
    assert_string_equal(settings->peers[0]->password, "feed one");
    assert_string_equal(settings->peers[1]->password, "${other}");
    settings_free(settings);
}

TEST(errors_name_their_line_and_never_a_password)
{
    const char *cases[][2] = {
        {"\nport-number: 0", "conf:2: port-number: expected a whole number from 1 to 65535"},
        {"max-connections: 1.5", "conf:1: max-connections: expected a whole number"},
        {"max-connections:\nstreaming: true", "conf:1: max-connections: expected a whole number"},
        {"delay: 1e3", "conf:1: delay: expected a time"},
        {"delay: -1", "conf:1: delay: expected a time"},
        {"max-age: 1M", "conf:1: max-age: expected a time"},
        {"max-rate: 100Mb", "conf:1: max-rate: expected a size"},
        {"max-rate: 10Q", "conf:1: max-rate: expected a size"},
        {"streaming: maybe", "conf:1: streaming: expected true or false"},
        {"tls: ssl", "conf:1: tls: expected one of: off implicit starttls"},
        {"bindaddress6: 2001:db8::1", "conf:1: expected double quotes"},
        {"tls-fingerprint: abcd", "conf:1: tls-fingerprint: expected a SHA-256"},
        {"peer a { ip-name: ${x} }", "conf:1: ip-name: expected a host name"},
        {"log-file: \"a\nb\"\nlog-file x", "conf:3: expected a colon after log-file"},
        {"password: top secret", "conf:1: expected double quotes"},
        {"password secret", "conf:1: expected a colon after password"},
        {"password: \"secret\\r\\nQUIT\"", "conf:1: password: expected a string of one line"},
        {"password: my secret: word", "conf:1: expected"},
        {"peer a {\nip-name: \"x\npassword: \"secret\"\n}", "conf:2: "},
        {"peer a {\npeer b {\n}", "conf:2: expected } to end peer a (conf:1)"},
        {"peer a {}\npeer A {}", "conf:2: peer A is already defined at conf:1"},
        {"peer ../a {}", "conf:1: peer ../a: expected a name"},
        {"}", "conf:1: expected a peer or group"},
        {"\n\n$INCLUDE nowhere", "conf:3: cannot read nowhere"},
        {"$INCLUDE conf\n$INCLUDE conf\n$INCLUDE conf", "conf:1: $INCLUDE is past the limit"},
        {"$INCLUDE /dev/zero", "conf:1: /dev/zero is past the limit"},
        {"$DEFINE a b\nlog-file: ${c}", "conf:2: ${c} is not defined"},
        {"peer a { username: u\npassword-file: ./none }", "conf:2: cannot read"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct settings *settings = load(cases[i][0]);
        const char *messages = text_span(&settings->report.messages).data;
        if (settings->report.errors == 0 || settings->peer_count > 0 ||
            strstr(messages, cases[i][1]) == NULL || strstr(messages, "secret") != NULL)
            fail_msg("%s gave: %s", cases[i][0], messages);
        settings_free(settings);
    }
}

TEST(includes_go_ten_deep)
{
    for (int depth = 10; depth <= 11; depth++) {
        for (int i = 1; i <= depth; i++) {
            char *name = memory_format("%d", i), *text = memory_format("$INCLUDE %d", i + 1);
            put_file(name, span_of(i < depth ? text : "peer deep {}"));
            free(name);
            free(text);
        }
        struct settings *settings = load("$INCLUDE 1");
        assert_int_equal(settings->peer_count, depth == 10);
        settings_free(settings);
    }
}

TEST(an_error_leaves_the_backlog_directory_known_or_in_doubt)
{
    const struct {
        const char *text;
        bool in_doubt;
    } cases[] = {
        {"oops\nbacklog-directory: there", false},
        {"oops\n# backlog-directory: there", false},
        {"backlog-directory there", true},
        {"peer a {\nbacklog-directory: there", true},
        {"log-file: \"a\nbacklog-directory: there", true},
        {"$INCLUDE nowhere", true},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct settings *settings = load(cases[i].text);
        assert_int_equal(settings->backlog_directory_in_doubt, cases[i].in_doubt);
        settings_free(settings);
    }
}

TEST(newsfeeds_is_read_as_innd_reads_it)
{
    put_file("newsfeeds", span_of("# one \\\nhidden:*:Tf:\n$A=a.*, b.*\n$B=Tc,<9000\nME:*::\n\n"
                                  "one/x,y:*,\\\n   !$A/world\\\n\t:$B,Wnm*,Fover:/bin/prog a:b \n"
                                  "broken:*\ntwo:*::\nTHREE:*:Tm:ONE"));
    struct newsfeeds *newsfeeds = newsfeeds_load("newsfeeds");
    const struct site *sites = newsfeeds->sites;
    assert_int_equal(newsfeeds->site_count, 3);
    assert_string_equal(sites[0].name, "one");
    assert_string_equal(sites[0].patterns, "*,*,!a.*,!b.*");
    assert_string_equal(sites[0].distributions, "world");
    assert_string_equal(sites[0].items, "nm*");
    assert_string_equal(sites[0].spool, "over");
    assert_string_equal(sites[0].parameter, "/bin/prog a:b");
    assert_true(sites[0].type == 'c' && sites[0].line == 7 && sites[1].type == 'f');
    assert_ptr_equal(newsfeeds_target(newsfeeds, newsfeeds_find(newsfeeds, "three")), &sites[0]);
    assert_true(span_starts(text_span(&newsfeeds->report.messages),
                            "newsfeeds:10: warning: expected site:"));
    newsfeeds_free(newsfeeds);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_SCRATCH(a_peer_has_the_nearest_value_wherever_that_stands),
        IN_SCRATCH(strings_mean_what_they_do_to_innfeed),
        IN_SCRATCH(numbers_take_units),
        IN_SCRATCH(variables),
        IN_SCRATCH(errors_name_their_line_and_never_a_password),
        IN_SCRATCH(includes_go_ten_deep),
        IN_SCRATCH(an_error_leaves_the_backlog_directory_known_or_in_doubt),
        IN_SCRATCH(newsfeeds_is_read_as_innd_reads_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
