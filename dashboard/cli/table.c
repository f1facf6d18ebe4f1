#include "dashboard/cli/table.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "common/memory.h"
#include "dashboard/cli/terminal.h"

enum {
    CELL_LIMIT = 512,
    GAP = 2,
};

void table_add(struct table *table, const char *format, ...)
{
    char text[CELL_LIMIT];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    table->cells = memory_resize(table->cells, table->cell_count + 1, sizeof(char *));
    table->cells[table->cell_count++] = terminal_escape(text);
}

void table_add_row(struct table *table, const char *const *cells)
{
    for (size_t i = 0; i < table->columns; i++)
        table_add(table, "%s", cells[i]);
}

void table_finish(struct table *table)
{
    size_t *widths = memory_new(table->columns, sizeof(size_t));
    for (size_t i = 0; i < table->cell_count; i++) {
        size_t length = strlen(table->cells[i]);
        if (length > widths[i % table->columns])
            widths[i % table->columns] = length;
    }

    /* Spaces are written only before a text, so that no line ends in them. */
    size_t owed = 0;
    for (size_t i = 0; i < table->cell_count; i++) {
        size_t column = i % table->columns;
        char *cell = table->cells[i];
        if (*cell) {
            printf("%*s%s", (int)owed, "", cell);
            owed = 0;
        }
        owed += widths[column] + GAP - strlen(cell);
        if (column == table->columns - 1) {
            putchar('\n');
            owed = 0;
        }
        free(cell);
    }
    free(widths);
    free(table->cells);
}
