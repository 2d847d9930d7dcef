#include "fuzz.h"

#include "outfeed/base/file.h"
#include "outfeed/base/log.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static char scratch[] = "/dev/shm/outfeed-fuzz-XXXXXX";

void fuzz_put_file(const char *name, struct span content)
{
    REQUIRE(file_replace(AT_FDCWD, name, content) == 0);
}

void fuzz_put_old_file(const char *name, struct span content)
{
    fuzz_put_file(name, content);
    REQUIRE(utimensat(AT_FDCWD, name, (struct timespec[]){{1}, {1}}, 0) == 0);
}

void fuzz_require_text(struct span text)
{
    for (size_t i = 0; i < text.length; i++)
        REQUIRE(text.data[i] == '\n' || (text.data[i] >= ' ' && text.data[i] <= '~'));
}

static void remove_file(void *owner, const char *name)
{
    (void)owner;
    unlink(name);
}

static void remove_scratch(void)
{
    rmdir(scratch);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static int home = -1;
    if (home < 0) {
        home = open(".", O_RDONLY);
        REQUIRE(mkdtemp(scratch) != NULL && atexit(remove_scratch) == 0);
        log_to_stderr(false);
    }
    REQUIRE(chdir(scratch) == 0);
    fuzz((struct span){(const char *)data, size});
    file_list(AT_FDCWD, remove_file, NULL);
    log_trouble_counts(true);
    REQUIRE(fchdir(home) == 0);
    return 0;
}
