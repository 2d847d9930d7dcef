#include "outfeed/net/tls.h"

#include <arpa/inet.h>
#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <string.h>

struct tls {
    SSL *ssl;
    char *name;
    char *pin;
    struct text objection; /* to the peer's certificate */
    bool healthy;          /* so that it may be closed politely */
};

/* Loading a trust store takes many milliseconds, so peers with the same files share a context. */
struct context {
    struct context *next;
    char *key;
    SSL_CTX *ssl;
};

static struct context *contexts;

static const char *library_cause(void)
{
    unsigned long code = ERR_peek_error();
    const char *cause =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    return cause != NULL ? cause : "unknown error";
}

/* Without this, OpenSSL would ask at the terminal for the passphrase of a key. */
static int no_passphrase(char *buffer, int size, int writing, void *owner)
{
    (void)writing, (void)owner;
    memset(buffer, 0, (size_t)size);
    return -1;
}

/* Returns the key whose file cannot be used, or NULL. */
static const char *load_files(SSL_CTX *context, const struct peer_settings *settings,
                              const char **path)
{
    *path = settings->tls_ca_file;
    if (*path != NULL && !SSL_CTX_load_verify_locations(context, *path, NULL))
        return "tls-ca-file";
    if (*path == NULL && settings->tls_fingerprint == NULL)
        SSL_CTX_set_default_verify_paths(context);

    *path = settings->tls_certificate;
    if (*path == NULL)
        return NULL;
    if (!SSL_CTX_use_certificate_chain_file(context, *path))
        return "tls-certificate";
    if (settings->tls_key != NULL)
        *path = settings->tls_key;
    return SSL_CTX_use_PrivateKey_file(context, *path, SSL_FILETYPE_PEM) &&
                   SSL_CTX_check_private_key(context)
               ? NULL
               : "tls-key";
}

static void add_date(struct text *out, const ASN1_TIME *time)
{
    struct tm date = {0};
    ASN1_TIME_to_tm(time, &date);
    text_format(out, "%04d-%02d-%02d", date.tm_year + 1900, date.tm_mon + 1, date.tm_mday);
}

static void add_name(struct text *out, const X509_NAME *name)
{
    char line[128];
    text_add_printable(out, span_of(X509_NAME_oneline(name, line, sizeof line)));
}

static void object(struct tls *tls, int error, X509 *certificate)
{
    struct text *out = &tls->objection;
    switch (error) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
        text_add_string(out, "the certificate expired on ");
        add_date(out, X509_get0_notAfter(certificate));
        break;
    case X509_V_ERR_CERT_NOT_YET_VALID:
        text_add_string(out, "the certificate is not valid before ");
        add_date(out, X509_get0_notBefore(certificate));
        break;
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
        text_format(out, "wrong name: the certificate is not for %s but for ", tls->name);
        add_name(out, X509_get_subject_name(certificate));
        text_add_string(out, "; check ip-name or set tls-name");
        break;
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
        text_add_string(out, "the certificate has an unknown issuer, ");
        add_name(out, X509_get_issuer_name(certificate));
        text_add_string(out, "; set tls-ca-file or tls-fingerprint");
        break;
    default:
        text_format(out, "the certificate is not trusted: %s",
                    X509_verify_cert_error_string(error));
    }
}

static bool matches_pin(struct tls *tls, X509 *certificate)
{
    unsigned char digest[EVP_MAX_MD_SIZE];
    unsigned size = 0;
    struct text fingerprint = {0};
    X509_digest(certificate, EVP_sha256(), digest, &size);
    for (unsigned i = 0; i < size; i++)
        text_format(&fingerprint, "%02x", digest[i]);
    bool matches = span_is(text_span(&fingerprint), tls->pin);
    if (!matches)
        text_format(&tls->objection, "the certificate's fingerprint is %s, not tls-fingerprint",
                    text_span(&fingerprint).data);
    text_free(&fingerprint);
    return matches;
}

/* A pin takes the place of issuer, name and dates. */
static int verify(X509_STORE_CTX *chain, void *unused)
{
    (void)unused;
    struct tls *tls =
        SSL_get_app_data(X509_STORE_CTX_get_ex_data(chain, SSL_get_ex_data_X509_STORE_CTX_idx()));
    if (tls->pin != NULL)
        return matches_pin(tls, X509_STORE_CTX_get0_cert(chain));
    if (X509_verify_cert(chain) == 1)
        return 1;
    X509 *culprit = X509_STORE_CTX_get_current_cert(chain);
    object(tls, X509_STORE_CTX_get_error(chain),
           culprit ? culprit : X509_STORE_CTX_get0_cert(chain));
    return 0;
}

static SSL_CTX *new_context(const struct peer_settings *settings, struct text *error)
{
    const char *path, *key;
    ERR_clear_error();
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    if (context == NULL || !SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION)) {
        text_format(error, "cannot set up TLS: %s", library_cause());
        SSL_CTX_free(context);
        return NULL;
    }
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_cert_verify_callback(context, verify, NULL);
    SSL_CTX_set_default_passwd_cb(context, no_passphrase);
    /* A cut stream settles nothing, since only whole replies count. */
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    if ((key = load_files(context, settings, &path)) == NULL)
        return context;
    text_format(error, "cannot use %s %s: %s", key, path, library_cause());
    SSL_CTX_free(context);
    return NULL;
}

static const char *or_empty(const char *string)
{
    return string != NULL ? string : "";
}

static SSL_CTX *find_context(const struct peer_settings *settings, struct text *error)
{
    char *key = memory_format("%d\n%s\n%s\n%s", settings->tls_fingerprint != NULL,
                              or_empty(settings->tls_ca_file), or_empty(settings->tls_certificate),
                              or_empty(settings->tls_key));
    struct context *context = contexts;
    while (context != NULL && strcmp(context->key, key) != 0)
        context = context->next;
    SSL_CTX *ssl = context != NULL ? context->ssl : new_context(settings, error);
    if (context != NULL || ssl == NULL) {
        free(key);
        return ssl;
    }
    context = memory_zeroed(sizeof *context);
    *context = (struct context){contexts, key, ssl};
    contexts = context;
    return ssl;
}

void tls_forget_files(void)
{
    while (contexts != NULL) {
        struct context *context = contexts;
        contexts = context->next;
        SSL_CTX_free(context->ssl);
        free(context->key);
        free(context);
    }
}

/* SNI is for names only. */
static bool expect_name(struct tls *tls)
{
    struct in6_addr address;
    size_t length = strlen(tls->name);
    if (inet_pton(AF_INET, tls->name, &address) == 1 ||
        inet_pton(AF_INET6, tls->name, &address) == 1)
        return X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls->ssl), tls->name);
    if (length > 1 && tls->name[length - 1] == '.')
        tls->name[length - 1] = '\0';
    SSL_set_hostflags(tls->ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return SSL_set1_host(tls->ssl, tls->name) && SSL_set_tlsext_host_name(tls->ssl, tls->name);
}

struct tls *tls_new(const struct peer_settings *settings, struct text *error)
{
    SSL_CTX *context = find_context(settings, error);
    if (context == NULL)
        return NULL;
    struct tls *tls = memory_zeroed(sizeof *tls);
    tls->ssl = SSL_new(context);
    tls->name = memory_string(settings->tls_name != NULL ? settings->tls_name : settings->ip_name);
    tls->pin = settings->tls_fingerprint != NULL ? memory_string(settings->tls_fingerprint) : NULL;
    if (tls->ssl != NULL && SSL_set_app_data(tls->ssl, tls) && expect_name(tls))
        return tls;
    text_format(error, "cannot set up TLS for %s: %s", tls->name, library_cause());
    tls_free(tls);
    return NULL;
}

void tls_free(struct tls *tls)
{
    if (tls == NULL)
        return;
    if (tls->healthy)
        SSL_shutdown(tls->ssl);
    SSL_free(tls->ssl);
    text_free(&tls->objection);
    free(tls->name);
    free(tls->pin);
    free(tls);
}

static ssize_t interpret(struct tls *tls, int result, struct text *error)
{
    int system_error = errno;
    int kind = result > 0 ? SSL_ERROR_NONE : SSL_get_error(tls->ssl, result);
    if (kind == SSL_ERROR_NONE)
        return result;
    if (kind == SSL_ERROR_WANT_READ || kind == SSL_ERROR_WANT_WRITE)
        return kind == SSL_ERROR_WANT_READ ? TLS_WANTS_READ : TLS_WANTS_WRITE;

    tls->healthy = false;
    text_clear(error);
    if (kind == SSL_ERROR_ZERO_RETURN || (kind == SSL_ERROR_SYSCALL && system_error == 0))
        return 0;
    if (tls->objection.length > 0)
        text_add_string(error, tls->objection.data);
    else if (kind == SSL_ERROR_SYSCALL)
        text_add_string(error, strerror(system_error));
    else if (ERR_GET_REASON(ERR_peek_error()) == SSL_R_WRONG_VERSION_NUMBER)
        text_add_string(error, "the peer does not speak TLS here: check port-number and tls");
    else
        text_format(error, "TLS failed: %s", library_cause());
    return TLS_FAILED;
}

static void clear_errors(void)
{
    ERR_clear_error();
    errno = 0;
}

static ssize_t end_is_failure(ssize_t result, struct text *error)
{
    if (result == 0)
        text_add_string(error, "the peer closed the TLS connection");
    return result == 0 ? TLS_FAILED : result;
}

ssize_t tls_handshake(struct tls *tls, int fd, struct text *error)
{
    if (SSL_get_fd(tls->ssl) < 0)
        SSL_set_fd(tls->ssl, fd);
    clear_errors();
    ssize_t result = end_is_failure(interpret(tls, SSL_connect(tls->ssl), error), error);
    tls->healthy = result > 0;
    return result;
}

ssize_t tls_read(struct tls *tls, char *buffer, size_t size, struct text *error)
{
    clear_errors();
    return interpret(tls, SSL_read(tls->ssl, buffer, (int)size), error);
}

ssize_t tls_write(struct tls *tls, struct span bytes, struct text *error)
{
    clear_errors();
    return end_is_failure(interpret(tls, SSL_write(tls->ssl, bytes.data, (int)bytes.length), error),
                          error);
}

void tls_describe(const struct tls *tls, struct text *out)
{
    text_format(out, "%s %s", SSL_get_version(tls->ssl), SSL_get_cipher_name(tls->ssl));
}
