#include "sink_wire.h"

#include "outfeed/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <unistd.h>

enum {
    CHUNK = 256 * 1024
};

void wire_open(struct wire *wire, int fd, const char *certificate)
{
    static SSL_CTX *context;
    *wire = (struct wire){fd};
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (certificate != NULL && context == NULL) {
        context = SSL_CTX_new(TLS_server_method());
        SSL_CTX_use_certificate_chain_file(context, certificate);
        SSL_CTX_use_PrivateKey_file(context, certificate, SSL_FILETYPE_PEM);
    }
    if (certificate != NULL) {
        wire->ssl = SSL_new(context);
        SSL_set_fd(wire->ssl, fd);
        SSL_accept(wire->ssl);
    }
    fcntl(fd, F_SETFL, O_NONBLOCK);
}

void wire_close(struct wire *wire)
{
    if (wire->compressed) {
        inflateEnd(&wire->inflater);
        deflateEnd(&wire->deflater);
    }
    SSL_free(wire->ssl);
    close(wire->fd);
}

void wire_compress(struct wire *wire)
{
    wire->compressed = true;
    inflateInit2(&wire->inflater, -MAX_WBITS);
    deflateInit2(&wire->deflater, Z_BEST_SPEED, Z_DEFLATED, -MAX_WBITS, 8, Z_DEFAULT_STRATEGY);
}

/* Returns the count, 0 at the end, or -1 for nothing yet. */
static ssize_t receive(struct wire *wire, char *buffer)
{
    if (wire->ssl == NULL) {
        ssize_t count = recv(wire->fd, buffer, CHUNK, 0);
        return count >= 0 || errno == EAGAIN ? count : 0;
    }
    int total = 0, count = 1;
    while (total <= CHUNK - 16384 &&
           (count = SSL_read(wire->ssl, buffer + total, CHUNK - total)) > 0)
        total += count;
    return total > 0 || SSL_get_error(wire->ssl, count) != SSL_ERROR_WANT_READ ? total : -1;
}

bool wire_read(struct wire *wire, void (*take)(void *owner, struct span bytes), void *owner)
{
    static char raw[CHUNK], plain[CHUNK];
    ssize_t count = receive(wire, raw);
    if (count <= 0)
        return count < 0;
    if (!wire->compressed) {
        take(owner, (struct span){raw, count});
        return true;
    }
    wire->inflater.next_in = (Bytef *)raw;
    wire->inflater.avail_in = count;
    do {
        wire->inflater.next_out = (Bytef *)plain;
        wire->inflater.avail_out = CHUNK;
        if (inflate(&wire->inflater, Z_SYNC_FLUSH) == Z_DATA_ERROR)
            log_fatal("cannot inflate");
        take(owner, (struct span){plain, CHUNK - wire->inflater.avail_out});
    } while (wire->inflater.avail_out == 0);
    return true;
}

static void transmit(struct wire *wire, struct span bytes)
{
    while (bytes.length > 0) {
        ssize_t count = wire->ssl != NULL ? SSL_write(wire->ssl, bytes.data, (int)bytes.length)
                                          : send(wire->fd, bytes.data, bytes.length, 0);
        if (count > 0)
            bytes = span_after(bytes, count);
        else if (errno == EAGAIN)
            poll(&(struct pollfd){wire->fd, POLLOUT, 0}, 1, -1);
        else
            return;
    }
}

void wire_write(struct wire *wire, struct span bytes)
{
    static char packed[CHUNK];
    if (!wire->compressed) {
        transmit(wire, bytes);
        return;
    }
    wire->deflater.next_in = (Bytef *)bytes.data;
    wire->deflater.avail_in = bytes.length;
    do {
        wire->deflater.next_out = (Bytef *)packed;
        wire->deflater.avail_out = CHUNK;
        deflate(&wire->deflater, Z_SYNC_FLUSH);
        transmit(wire, (struct span){packed, CHUNK - wire->deflater.avail_out});
    } while (wire->deflater.avail_out == 0);
}
