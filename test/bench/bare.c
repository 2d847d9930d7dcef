/* bare EVERY PORT...
 *
 * The limit that a feeder can approach: it reads each article named on stdin through INN's library,
 * writes it to each port, and does nothing else. It keeps no queue or journal and parses no reply.
 * With EVERY above 1 it offers all by CHECK, and knows that only each EVERY-th one is wanted. */
#include "outfeed/base/log.h"
#include "outfeed/base/text.h"

#include <arpa/inet.h>
#include <malloc.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include <inn/innconf.h>
#include <inn/storage.h>

enum {
    BATCH_ARTICLES = 256,
    BATCH_BYTES = 256 * 1024,
    PEER_LIMIT = 64,
};

static int peers[PEER_LIMIT], peer_count;

static struct {
    struct iovec parts[2 * BATCH_ARTICLES + 1];
    ARTHANDLE *articles[BATCH_ARTICLES];
    int count;
    size_t bytes;
    char commands[2 * BATCH_BYTES], *start, *end;
} batch = {.start = batch.commands, .end = batch.commands};

static void send_batch(void)
{
    static char replies[1 << 20];
    batch.parts[2 * (size_t)batch.count] = (struct iovec){batch.start, batch.end - batch.start};
    for (int i = 0; i < peer_count; i++) {
        if (writev(peers[i], batch.parts, 2 * batch.count + 1) < 0)
            log_fatal("cannot write: %m");
        recv(peers[i], replies, sizeof replies, MSG_DONTWAIT);
    }
    while (batch.count > 0)
        SMfreearticle(batch.articles[--batch.count]);
    batch.start = batch.end = batch.commands;
    batch.bytes = 0;
}

static void add_command(const char *verb, const char *id)
{
    batch.end = stpcpy(stpcpy(stpcpy(batch.end, verb), id), "\r\n");
}

static void add_article(const char *text, const char *id)
{
    TOKEN token;
    for (size_t i = 0; i < sizeof token; i++) {
        int high = (unsigned char)text[2 * i + 1], low = (unsigned char)text[2 * i + 2];
        ((unsigned char *)&token)[i] =
            ((high & 15) + 9 * (high >> 6)) << 4 | ((low & 15) + 9 * (low >> 6));
    }
    ARTHANDLE *article = SMretrieve(token, RETR_ALL);
    if (article == NULL)
        log_fatal("cannot read %s", id);
    add_command("TAKETHIS ", id);
    batch.parts[2 * (size_t)batch.count] = (struct iovec){batch.start, batch.end - batch.start};
    batch.parts[2 * (size_t)batch.count + 1] = (struct iovec){(void *)article->data, article->len};
    batch.articles[batch.count++] = article;
    batch.start = batch.end;
    batch.bytes += article->len;
}

int main(int argc, char **argv)
{
    bool yes = true;
    if (argc < 3 || argc > PEER_LIMIT + 2 || !innconf_read(NULL) || !SMsetup(SM_PREOPEN, &yes) ||
        !SMinit())
        log_fatal("usage: INNCONF=FILE bare EVERY PORT...");
    innconf->articlemmap = false;
    mallopt(M_MMAP_THRESHOLD, 4 << 20);
    mallopt(M_TRIM_THRESHOLD, 8 << 20);
    for (; peer_count < argc - 2; peer_count++) {
        struct sockaddr_in address = {
            AF_INET, htons(strtol(argv[peer_count + 2], NULL, 10)), {htonl(INADDR_LOOPBACK)}};
        peers[peer_count] = socket(AF_INET, SOCK_STREAM, 0);
        setsockopt(peers[peer_count], IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        if (connect(peers[peer_count], (void *)&address, sizeof address) < 0)
            log_fatal("cannot connect: %m");
    }

    long every = strtol(argv[1], NULL, 10);
    char line[4096];
    setvbuf(stdin, NULL, _IOFBF, 1 << 18);
    while (fgets(line, sizeof line, stdin) != NULL && line[0] == '@') {
        char *id = line + 2 * sizeof(TOKEN) + 3;
        id[strcspn(id, " \n")] = '\0';
        if (every > 1)
            add_command("CHECK ", id);
        if (strtol(id + 1, NULL, 10) % every == 0)
            add_article(line, id);
        if (batch.count == BATCH_ARTICLES || batch.bytes >= BATCH_BYTES ||
            batch.end > batch.commands + BATCH_BYTES)
            send_batch();
    }
    send_batch();
    while (fgets(line, sizeof line, stdin) != NULL)
        continue;
    return 0;
}
