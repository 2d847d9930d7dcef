/* In place of record/segments.c and day_file.c: what is recorded goes nowhere. */
#include "outfeed/record/day_file.h"
#include "outfeed/record/segments.h"

#include "disk.h"
#include "outfeed/instance/registry.h"

#include <errno.h>

int segments_append(int directory, struct span blocks, int64_t limit)
{
    (void)directory, (void)blocks, (void)limit;
    return disk_faults.is_full ? -ENOSPC : 0;
}

int segments_open_directory(int directory, bool make)
{
    (void)directory, (void)make;
    return -ENOENT;
}

void segments_cut(int directory, int64_t limit)
{
    (void)directory, (void)limit;
}

int day_file_exchange(struct day_file *file, int directory, const char *instance, struct span lines,
                      struct day_news *news)
{
    (void)file, (void)directory, (void)instance, (void)lines, (void)news;
    return disk_faults.is_full ? -ENOSPC : 0;
}

void day_file_visit_years(int directory, const char *instance, const char *only_peer,
                          year_visitor *visit, void *owner)
{
    (void)directory, (void)instance, (void)only_peer, (void)visit, (void)owner;
}

void registry_add(const struct options *options, const struct setup *setup, const char *directory)
{
    (void)options, (void)setup, (void)directory;
}
