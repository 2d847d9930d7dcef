#include "outfeed/spool/article_file.h"

#include "outfeed/base/file.h"
#include "outfeed/spool/article.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

bool article_file_has_crlf(struct span bytes)
{
    struct span first;
    return span_line(&bytes, &first) && first.length > 0 && first.data[first.length - 1] == '\r';
}

/* A dot line anywhere but at the end would let the rest of the file pass for commands. Such a file
 * is no wire format, whatever its line ends. */
static bool is_wire_format(struct span bytes)
{
    return article_file_has_crlf(bytes) && article_is_closed(bytes) && bytes.data[0] != '.' &&
           memmem(bytes.data, bytes.length - 3, "\n.\r\n", 4) == NULL &&
           memmem(bytes.data, bytes.length, "\n.\n", 3) == NULL;
}

/* In a file with LF line ends, a CR is data like any other byte. */
static struct span to_wire_format(struct span native)
{
    struct text wire = {0};
    bool crlf = article_file_has_crlf(native);
    while (native.length > 0) {
        struct span line;
        if (!span_line(&native, &line)) {
            line = native;
            native.length = 0;
        }
        if (span_starts(line, "."))
            text_add(&wire, ".", 1);
        if (crlf && line.length > 0 && line.data[line.length - 1] == '\r')
            line.length--;
        text_add(&wire, line.data, line.length);
        text_add(&wire, "\r\n", 2);
    }
    text_add(&wire, ".\r\n", 3);
    return text_span(&wire);
}

void article_file_to_wire(struct span *bytes)
{
    if (is_wire_format(*bytes))
        return;
    struct span wire = to_wire_format(*bytes);
    free((void *)bytes->data);
    *bytes = wire;
}

static int read_open_file(int fd, struct span *bytes)
{
    struct stat status;
    if (fstat(fd, &status) < 0)
        return -errno;
    if (!S_ISREG(status.st_mode))
        return -ENODATA;
    if (status.st_size > ARTICLE_LIMIT)
        return -EFBIG;

    char *content = memory_resize(NULL, (size_t)status.st_size);
    ssize_t count = file_read_at(fd, content, (size_t)status.st_size, 0);
    if (count <= 0) {
        free(content);
        return count < 0 ? (int)count : -ENODATA;
    }
    *bytes = (struct span){content, (size_t)count};
    return 0;
}

int article_file_read(const char *path, int flags, struct span *bytes)
{
    int fd = open(path, O_RDONLY | O_NOCTTY | O_CLOEXEC | flags);
    if (fd < 0)
        return -errno;
    int result = read_open_file(fd, bytes);
    close(fd);
    return result;
}
