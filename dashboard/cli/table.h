/* Rows of text, printed in aligned columns. */
#pragma once

#include <stddef.h>

/* Starts zeroed but for `columns`. Owns its cells. */
struct table {
    size_t columns;
    size_t cell_count;
    char **cells;
};

/* Adds the next cell, going across and then down. */
__attribute__((format(printf, 2, 3))) void table_add(struct table *table, const char *format, ...);

/* Adds a row of `columns` cells. */
void table_add_row(struct table *table, const char *const *cells);

/* Prints the table on standard output, and frees its cells. */
void table_finish(struct table *table);
