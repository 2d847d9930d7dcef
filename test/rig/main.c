/* Runs all tests, or those that the arguments name. */
#include "rig.h"

#include "outfeed/base/log.h"

#include <ftw.h>
#include <stdio.h>

static struct CMUnitTest tests[1024];
static size_t test_count;

static char root[64];
static int descriptors;

static int set_up(void **state)
{
    (void)state;
    snprintf(root, sizeof root, "%s/outfeed-rig-XXXXXX",
             access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp");
    assert_non_null(mkdtemp(root));
    reset_inn(root);
    reset_server();
    reset_worker();
    descriptors = count_descriptors();
    return chdir(news_path("spool/innfeed"));
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

static int tear_down(void **state)
{
    (void)state;
    end_worker();
    end_other_process();
    backlog_finish_tasks();
    log_trouble_counts(true);
    nftw(root, remove_one, 8, FTW_DEPTH | FTW_PHYS);
    reset_disk();
    reset_server();
    reset_clock();
    reset_text();
    assert_int_equal(count_descriptors(), descriptors);
    assert_int_equal(entry_memory(), 0);
    for (enum entry_home home = 0; home < ENTRY_HOMES; home++)
        assert_int_equal(entry_count(home), 0);
    return 0;
}

void add_test(const char *name, CMUnitTestFunction run)
{
    if (test_count == COUNT_OF(tests))
        abort();
    tests[test_count++] = (struct CMUnitTest){name, run, set_up, tear_down};
}

int main(int argc, char **argv)
{
    size_t chosen = 0;
    for (size_t i = 0; i < test_count; i++) {
        bool is_named = argc == 1;
        for (int j = 1; j < argc; j++)
            is_named |= strcmp(tests[i].name, argv[j]) == 0;
        if (is_named)
            tests[chosen++] = tests[i];
    }
    return chosen == 0 || _cmocka_run_group_tests("rig", tests, chosen, NULL, NULL) != 0;
}
