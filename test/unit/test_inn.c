/* Holds our readers of INN's files and patterns against INN's own library. */
#include "support.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/history.h"
#include "outfeed/inn/inn.h"
#include "outfeed/inn/pattern.h"
#include "outfeed/inn/sampling.h"
#include "outfeed/spool/cycbuff_conf.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <inn/history.h>
#include <inn/innconf.h>
#include <inn/libinn.h>
#include <inn/messages.h>
#include <inn/storage.h>

#define NEEDED "mta: \"/bin/true %s\"\nhismethod: hisv6\ndomain: test\novmethod: tradindexed\n"

static void put(const char *path, const char *content)
{
    assert_int_equal(file_replace(AT_FDCWD, path, span_of(content)), 0);
}

/* No pathbin has innconfval here, so the values are those of our own reader. */
static bool load_both(const char *settings)
{
    struct text error = {0};
    put("inn.conf", settings);
    setenv("INNCONF", "inn.conf", 1);
    assert_true(innconf_read(NULL));
    bool is_read = inn_load() && inn_reload(&error);
    text_free(&error);
    return is_read;
}

static void assert_same(const char *ours, const char *theirs)
{
    assert_string_equal(ours != NULL ? ours : "(none)", theirs != NULL ? theirs : "(none)");
}

TEST(inn_conf_is_read_as_inn_reads_it)
{
    const char *files[] = {
        NEEDED "pathnews: /no/news\npathhost: a.test\n",
        NEEDED
        "# pathnews: /x\n\n  pathnews:\t/no/news  \r\npathspool: /s;pathdb: /d\rpathhost: b\n",
        NEEDED "pathnews: \"/no/with blank\\\"\\t\\\\\"\npathhost: c\npathetc: \"/lo\\\nng\"",
        NEEDED "pathnews: /no/a#b\npathhost: d\nextraoverviewhidden: [ A B\n C ]\nwireformat: off\n"
               "logsitename: no\nwanttrash: YES\nsourceaddress6: \"::1\"\npatharticles: /p\n",
    };
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        assert_true(load_both(files[i]));
#define SAME(key) assert_same(inn()->key, innconf->key)
        SAME(pathetc), SAME(pathrun), SAME(pathlog), SAME(pathhttp), SAME(pathspool), SAME(pathdb);
        SAME(patharticles), SAME(pathoutgoing), SAME(pathhost), SAME(pathalias), SAME(pathcluster);
        SAME(sourceaddress), SAME(sourceaddress6), SAME(hismethod), SAME(ovgrouppat);
        assert_same(inn()->programs.directory, innconf->pathbin);
#define EQUAL(key) assert_int_equal(inn()->key, innconf->key)
        EQUAL(wireformat), EQUAL(logsitename), EQUAL(ignorenewsgroups), EQUAL(wanttrash);
        EQUAL(verifygroups), EQUAL(mergetogroups), EQUAL(dontrejectfiltered);
        EQUAL(enableoverview), EQUAL(useoverchan);
    }

    struct text error = {0};
    const struct inn *before = inn();
    put("inn.conf", NEEDED "pathnews: /no/news\npathspool /s\n");
    assert_false(inn_reload(&error));
    assert_non_null(strstr(error.data, "line 6"));
    assert_ptr_equal(inn(), before);
    text_free(&error);
}

static void add_random(struct text *text, const char *const *parts, size_t count, int most)
{
    static uint32_t state = 1;
    text_clear(text);
    text_add_string(text, "");
    for (int left = most; left > 0; left--) {
        state = state * 1103515245 + 12345;
        if ((state >> 28) != 0)
            text_add_string(text, parts[(state >> 8 & 0xFFFF) % count]);
    }
}

TEST(patterns_match_as_wildmat_does)
{
    static const char *const letters[] = {"a", "b", "z", ".", "é", "ж", "-", "!", "]", "^", ":"};
    static const char *const parts[] = {"a",     "b",    ".",     "é",    "*",          "*",
                                        "*",     "?",    "[",     "]",    "^",          "-",
                                        "\\a",   "\\*",  "[a-z]", "[^a]", "[!a]",       "[a-ж]",
                                        "[z-a]", "[]a]", "[a-]",  "[\\]", "[[:alpha:]]"};
    struct text pattern = {0}, name = {0};
    int matches = 0;
    for (int i = 0; i < 300000; i++) {
        add_random(&pattern, parts, COUNT_OF(parts), 1 + i % 5);
        add_random(&name, letters, COUNT_OF(letters), 1 + i % 4);
        bool theirs = uwildmat_simple(name.data, pattern.data);
        if (pattern_matches(pattern.data, name.data) != theirs)
            fail_msg("%s against %s: INN says %d", pattern.data, name.data, theirs);
        matches += theirs;
    }
    assert_true(matches > 10000);
    text_free(&pattern);
    text_free(&name);
}

enum {
    IDS = 70000 /* more than its table has slots, so that further tables are used */
};

static void write_history(void)
{
    size_t pairs = 10;
    struct history *history = HISopen(NULL, "hisv6", HIS_RDWR | HIS_CREAT | HIS_INCORE);
    assert_true(HISctl(history, HISCTLS_NPAIRS, &pairs) &&
                HISctl(history, HISCTLS_PATH, (void *)"./history"));
    for (int i = 0; i < IDS; i++) {
        TOKEN token = {.type = 5};
        char id[64];
        memcpy(token.token, &i, sizeof i);
        snprintf(id, sizeof id, "<Id%d@Example.TEST>", i);
        assert_true(i % 10 == 0 ? HISremember(history, id, 1000 + i, 1000)
                                : HISwrite(history, id, 1000 + i, 1000, 0, &token));
    }
    assert_true(HISclose(history));
}

TEST(history_is_read_as_inn_reads_it)
{
    assert_true(load_both(NEEDED "pathnews: /no/news\npathdb: .\n"));
    write_history();
    struct history *history = HISopen("./history", "hisv6", HIS_RDONLY);
    for (int i = 0; i < IDS + 1000; i += 13) {
        TOKEN theirs;
        time_t arrived;
        char id[64];
        struct history_line ours;
        snprintf(id, sizeof id, "<%s%d@example.test>", i % 7 == 0 ? "id" : "Id", i);
        enum index_answer answer = history_peek(span_of(id), &ours);
        bool is_stored = HISlookup(history, id, &arrived, NULL, NULL, &theirs);
        assert_int_equal(answer, is_stored               ? INDEX_STORED
                                 : HIScheck(history, id) ? INDEX_REMOVED
                                                         : INDEX_UNLISTED);
        if (is_stored) {
            assert_memory_equal(&ours.token, &theirs, sizeof theirs);
            assert_int_equal(ours.arrived, arrived * SECOND);
        }
    }
    HISclose(history);

    struct history_line line;
    assert_int_equal(truncate("history", 100000), 0);
    assert_int_equal(history_peek(span_of("<Id60001@example.test>"), &line), INDEX_IN_DOUBT);
    assert_int_equal(truncate("history.hash", 0), 0);
    assert_int_equal(history_peek(span_of("<Id1@example.test>"), &line), INDEX_IN_DOUBT);
    put("history.dir", "dbz 7 1000 14 66\n");
    assert_int_equal(history_peek(span_of("<Id1@example.test>"), &line), INDEX_FOREIGN);
}

TEST(cycbuff_conf_has_comments_only_at_the_start_of_an_entry)
{
    assert_true(load_both(NEEDED "pathnews: /no/news\npathetc: .\n"));
    put("cycbuff.conf", "# cycbuff:NO:/no:1 \\\ncycbuff:A#1:/disk#1/a:10\n cycbuff:NO:/no:1\n"
                        "cycbuff:B:/long\\\n\n  #/b:10\r\nmetacycbuff:ALL:A#1,B\ncycbuff:C:/c:10");
    struct cycbuff_conf conf = {0};
    struct text found = {0};
    cycbuff_conf_load(&conf);
    for (struct span name, path; cycbuff_conf_next(&conf, &name, &path);)
        text_format(&found, "%.*s=%.*s ", SPAN_ARGS(name), SPAN_ARGS(path));
    assert_string_equal(found.data, "A#1=/disk#1/a B=/long#/b C=/c ");
    text_free(&found);
    cycbuff_conf_free(&conf);
}

TEST(samples_thin_out_and_start_again)
{
    struct sampling sampling = {0};
    int asked = 0;
    for (int i = 0; i < 1000000; i++) {
        if (!sampling_skips(&sampling, 0)) {
            sampling_note(&sampling, true, 0);
            asked++;
        }
    }
    assert_in_range(asked, 30, 100);
    assert_false(sampling_skips(&sampling, SECOND));
    sampling_note(&sampling, false, SECOND);
    assert_false(sampling_skips(&sampling, SECOND));
}

int main(void)
{
    message_handlers_notice(0);
    const struct CMUnitTest tests[] = {
        IN_SCRATCH(inn_conf_is_read_as_inn_reads_it),
        cmocka_unit_test(patterns_match_as_wildmat_does),
        IN_SCRATCH(history_is_read_as_inn_reads_it),
        IN_SCRATCH(cycbuff_conf_has_comments_only_at_the_start_of_an_entry),
        cmocka_unit_test(samples_thin_out_and_start_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
