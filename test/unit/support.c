#include "support.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int enter_scratch(void **state)
{
    char *path = memory_format("%s/outfeed-unit-XXXXXX",
                               access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp");
    log_to_stderr(false);
    *state = path;
    return mkdtemp(path) != NULL ? chdir(path) : -1;
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

void remove_tree(const char *path)
{
    nftw(path, remove_one, 8, FTW_DEPTH | FTW_PHYS);
}

int leave_scratch(void **state)
{
    log_trouble_counts(true);
    remove_tree(*state);
    free(*state);
    return chdir("/");
}

void put_file(const char *path, struct span content)
{
    assert_int_equal(file_replace(AT_FDCWD, path, content), 0);
}

void assert_span(struct span span, const char *expected)
{
    char *actual = memory_substring(span.data, span.length);
    assert_string_equal(actual, expected);
    free(actual);
}

unsigned next_random(uint64_t *seed, unsigned bound)
{
    *seed = *seed * 6364136223846793005U + 1442695040888963407U;
    return (*seed >> 33) % bound;
}
