#include "outfeed/queue/writer.h"

#include <inttypes.h>
#include <stdio.h>

uint32_t writer_instance(const char *name)
{
    return (uint32_t)span_hash_nocase(span_of(name));
}

void writer_format(const struct writer *writer, char name[WRITER_NAME_SIZE])
{
    snprintf(name, WRITER_NAME_SIZE, "%014" PRIx64 "-%08x-%08x-%08" PRIx32,
             (uint64_t)writer->started, (unsigned)writer->parent, writer->restarts,
             writer->instance);
}

bool writer_parse(struct span text, struct writer *writer)
{
    static const size_t widths[] = {14, 8, 8, 8};
    int64_t fields[COUNT_OF(widths)];
    for (size_t i = 0; i < COUNT_OF(widths); i++) {
        if (text.length < widths[i] || !span_number(span_head(text, widths[i]), 16, &fields[i]))
            return false;
        text = span_after(text, smaller(widths[i] + 1, text.length));
    }
    *writer = (struct writer){.started = fields[0],
                              .parent = fields[1],
                              .restarts = (unsigned)fields[2],
                              .instance = (uint32_t)fields[3]};
    return true;
}
