/* slow-disk FROM TO MILLISECONDS
 *
 * Shows the directory FROM at TO, read-only, as a disk that serves 32 reads at once and takes that
 * long for each. It runs until it is killed. */
#define FUSE_USE_VERSION 312

#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <semaphore.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    SPINDLES = 32
};

static int source;
static useconds_t read_time;
static sem_t spindles;

static const char *relative(const char *path)
{
    return path[1] != '\0' ? path + 1 : ".";
}

static void *start(struct fuse_conn_info *connection, struct fuse_config *config)
{
    connection->max_background = connection->congestion_threshold = 8 * SPINDLES;
    config->entry_timeout = config->attr_timeout = 3600;
    config->kernel_cache = config->no_rofd_flush = 1;
    return NULL;
}

static int describe(const char *path, struct stat *status, struct fuse_file_info *file)
{
    (void)file;
    return fstatat(source, relative(path), status, 0) == 0 ? 0 : -errno;
}

static int open_file(const char *path, struct fuse_file_info *file)
{
    int fd = openat(source, relative(path), O_RDONLY);
    file->fh = fd;
    return fd >= 0 ? 0 : -errno;
}

static int read_file(const char *path, char *buffer, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    (void)path;
    sem_wait(&spindles);
    usleep(read_time);
    sem_post(&spindles);
    ssize_t count = pread((int)file->fh, buffer, size, offset);
    return count >= 0 ? (int)count : -errno;
}

static int close_file(const char *path, struct fuse_file_info *file)
{
    (void)path;
    return close((int)file->fh);
}

int main(int argc, char **argv)
{
    static const struct fuse_operations operations = {.init = start,
                                                      .getattr = describe,
                                                      .open = open_file,
                                                      .read = read_file,
                                                      .release = close_file};
    if (argc != 4 || (source = open(argv[1], O_RDONLY | O_DIRECTORY)) < 0)
        return 2;
    read_time = 1000 * strtoul(argv[3], NULL, 10);
    sem_init(&spindles, 0, SPINDLES);
    char *arguments[] = {argv[0], argv[2], (char *)"-f",
                         (char *)"-oro,allow_other,max_threads=128,max_idle_threads=128", NULL};
    return fuse_main(4, arguments, &operations, NULL);
}
