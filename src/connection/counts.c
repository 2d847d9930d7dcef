#include "outfeed/connection/counts.h"

const char *const count_names[COUNT_KINDS] = {
    [COUNT_ACCEPTED] = "accepted",
    [COUNT_REFUSED] = "refused",
    [COUNT_REJECTED] = "rejected",
    [COUNT_MISSING] = "missing",
    [COUNT_DROPPED] = "dropped",
    [COUNT_LOST] = "lost",
    [COUNT_FOREIGN] = "foreign",
    [COUNT_RECEIVED] = "received",
    [COUNT_OFFERED] = "offered",
    [COUNT_DEFERRED] = "deferred",
    [COUNT_REQUEUED] = "requeued",
    [COUNT_SPOOLED] = "spooled",
    [COUNT_SPOOLED_ON_CLOSE] = "spooled_on_close",
    [COUNT_UNSPOOLED] = "unspooled",
    [COUNT_ACCEPTED_BYTES] = "accepted_bytes",
    [COUNT_REJECTED_BYTES] = "rejected_bytes",
    [COUNT_SENT_BYTES] = "sent_bytes",
    [COUNT_BYTES_BEFORE_COMPRESSION] = "bytes_before_compression",
    [COUNT_BYTES_AFTER_COMPRESSION] = "bytes_after_compression",
};

int64_t counts_settled(const struct counts *counts)
{
    int64_t settled = 0;
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        settled += counts->of[outcome];
    return settled;
}
