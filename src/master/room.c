#include "outfeed/master/room.h"

size_t room_used(const struct roster *roster)
{
    size_t bytes = entry_memory();
    for (size_t i = 0; i < roster_awake_count(roster); i++)
        bytes += peer_queue_memory(roster_awake_at(roster, i));
    return bytes;
}

/* The first sum is too large, but needs no walk over a thousand peers. */
static bool fits(const struct roster *roster, size_t limit)
{
    return entry_memory() + ring_memory() <= limit || room_used(roster) <= limit;
}

static size_t longest_queue(const struct roster *roster)
{
    size_t longest = 0;
    for (size_t i = 0; i < roster_count(roster); i++) {
        size_t length = peer_spillable(roster_at(roster, i));
        longest = length > longest ? length : longest;
    }
    return longest;
}

bool room_make(struct roster *roster, size_t limit)
{
    if (fits(roster, limit / 10 * 9))
        return true;

    /* An entry's memory is freed only when all who share it have saved it, the slowest included. */
    for (size_t kept = longest_queue(roster); kept > 0 && !fits(roster, limit / 10 * 6);) {
        kept /= 2;
        for (size_t i = 0; i < roster_count(roster); i++) {
            if (peer_spillable(roster_at(roster, i)) > kept)
                peer_spill(roster_at(roster, i));
        }
    }
    /* What connections hold is bounded by their windows, and no reason to stop reading. */
    return fits(roster, limit) || longest_queue(roster) == 0;
}
