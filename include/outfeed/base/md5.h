/* MD5, which INN uses to key its history and to split feeds. It guards nothing here. */
#ifndef OUTFEED_BASE_MD5_H
#define OUTFEED_BASE_MD5_H

#include "outfeed/base/text.h"

enum {
    MD5_SIZE = 16
};

void md5_digest(struct span bytes, unsigned char digest[MD5_SIZE]);

#endif
