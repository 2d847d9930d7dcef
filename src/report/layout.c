#include "outfeed/report/layout.h"

#include <stdio.h>
#include <string.h>
#include <time.h>

const char *layout_count(char cell[CELL_SIZE], double value, int width)
{
    if (snprintf(cell, CELL_SIZE, "%.0f", value) <= width || value < 1000)
        return cell;
    const char *unit = "kMGTPE";
    for (value /= 1000; value >= 999.5 && unit[1] != '\0'; unit++)
        value /= 1000;
    snprintf(cell, CELL_SIZE, "%.*f%c", value < 9.95 ? 1 : 0, value, *unit);
    return cell;
}

const char *layout_duration(char cell[CELL_SIZE], double seconds)
{
    static const struct {
        double limit, size;
        char letter;
    } units[] = {{120, 1, 's'},
                 {7200, 60, 'm'},
                 {172800, 3600, 'h'},
                 {86313600, 86400, 'd'},
                 {0, 31557600, 'y'}};
    size_t i = 0;
    while (units[i].limit > 0 && seconds >= units[i].limit)
        i++;
    snprintf(cell, CELL_SIZE, "%.0f%c",
             seconds / units[i].size < 999 ? seconds / units[i].size : 999, units[i].letter);
    return cell;
}

const char *layout_delay(char cell[CELL_SIZE], double seconds)
{
    if (seconds >= 1)
        return layout_duration(cell, seconds);
    snprintf(cell, CELL_SIZE, "%.0fms", seconds * 1000);
    return cell;
}

const char *layout_bytes(char cell[CELL_SIZE], double bytes)
{
    size_t length = strlen(layout_count(cell, bytes, 3));
    snprintf(cell + length, CELL_SIZE - length, "B");
    return cell;
}

const char *layout_share(char cell[CELL_SIZE], double share)
{
    snprintf(cell, CELL_SIZE, "%.1f%%", 100 * share);
    return cell;
}

static int table_width = LAYOUT_WIDTH;

int layout_table_width(void)
{
    return table_width;
}

void layout_set_table_width(int columns)
{
    table_width = columns > LAYOUT_WIDTH ? columns : LAYOUT_WIDTH;
}

void layout_wrap(struct text *out, int indent, const char *format, ...)
{
    char line[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);

    int margin = indent;
    for (struct span rest = span_of(line); rest.length > 0; margin = indent + 2) {
        struct span part = span_head(rest, (size_t)(LAYOUT_WIDTH - margin));
        const char *blank =
            part.length < rest.length ? memrchr(part.data, ' ', part.length + 1) : NULL;
        if (blank != NULL && blank > part.data)
            part.length = (size_t)(blank - part.data);
        text_format(out, "%*s%.*s\n", margin, "", SPAN_ARGS(part));
        rest = span_trim(span_after(rest, part.length));
    }
}

const char *layout_date(char cell[CELL_SIZE], int64_t seconds)
{
    struct tm fields = {0};
    localtime_r(&(time_t){(time_t)seconds}, &fields);
    cell[strftime(cell, CELL_SIZE, "%Y-%m-%d %H:%M:%S", &fields)] = '\0';
    return cell;
}
