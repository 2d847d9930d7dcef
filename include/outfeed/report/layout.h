/* Numbers, times and lines, as people read them. */
#ifndef OUTFEED_REPORT_LAYOUT_H
#define OUTFEED_REPORT_LAYOUT_H

#include "outfeed/base/text.h"

enum {
    LAYOUT_WIDTH = 80,
    CELL_SIZE = 32,
};

/* Each returns its cell. A count is in full if it fits, else in four characters: "12k", "1.2M". */
const char *layout_count(char cell[CELL_SIZE], double value, int width);
const char *layout_duration(char cell[CELL_SIZE], double seconds);
const char *layout_delay(char cell[CELL_SIZE], double seconds); /* which may be milliseconds */
const char *layout_bytes(char cell[CELL_SIZE], double bytes);
const char *layout_share(char cell[CELL_SIZE], double share); /* of 1, in percent */
const char *layout_date(char cell[CELL_SIZE], int64_t seconds);

/* The columns that a table may take: LAYOUT_WIDTH, unless a terminal has more. */
int layout_table_width(void);
void layout_set_table_width(int columns);

/* Adds a line, broken at blanks, or anywhere in a word that is too long. */
void layout_wrap(struct text *out, int indent, const char *format, ...) PRINTF_LIKE(3);

#endif
