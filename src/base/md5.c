#include "outfeed/base/md5.h"

#include "outfeed/base/log.h"

#include <openssl/evp.h>
#include <pthread.h>

static EVP_MD *method;

/* The query lets a system in FIPS mode provide it all the same. */
static void fetch_method(void)
{
    method = EVP_MD_fetch(NULL, "MD5", "-fips");
}

void md5_digest(struct span bytes, unsigned char digest[MD5_SIZE])
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fetch_method);
    if (method == NULL || EVP_Digest(bytes.data, bytes.length, digest, NULL, method, NULL) != 1)
        log_fatal("ME OpenSSL provides no MD5, which INN's history needs");
}
