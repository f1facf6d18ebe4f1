#include "proxy/reports/collation.h"

#include <stdlib.h>

#include "common/memory.h"

/* Servers mostly agree on the order, so the search begins where the last one ended. */
static struct collation_row *find(const struct collation *collation, struct slice name)
{
    for (size_t step = 0; step < collation->row_count; step++) {
        struct collation_row *row =
            &collation->rows[(collation->next_row + step) % collation->row_count];
        if (slice_equal(row->name, name))
            return row;
    }
    return NULL;
}

static struct collation_row *insert(struct collation *collation, struct slice name)
{
    size_t count = collation->row_count++;
    if ((count & (count - 1)) == 0)
        collation->rows = memory_resize(collation->rows, 2 * count + 1, sizeof(*collation->rows));
    struct collation_row *row = &collation->rows[collation->next_row];
    memmove(row + 1, row, (count - collation->next_row) * sizeof(*row));
    *row = (struct collation_row){name, memory_new(collation->group_count, sizeof(struct slice))};
    return row;
}

void collation_add(struct collation *collation, size_t group, struct slice name, struct slice value)
{
    struct collation_row *row = find(collation, name);
    if (!row && collation->row_count == COLLATION_ROW_LIMIT)
        return;
    if (!row)
        row = insert(collation, name);
    row->values[group] = value;
    collation->next_row = row - collation->rows + 1;
}

void collation_add_map(struct collation *collation, size_t group, struct reply map)
{
    struct reply name, value;
    while (map.elements.length > 0 && reply_next(&map.elements, &name) &&
           reply_next(&map.elements, &value))
        if (name.type == '$')
            collation_add(collation, group, name.text, value.wire);
}

void collation_clear(struct collation *collation)
{
    for (size_t index = 0; index < collation->row_count; index++)
        free(collation->rows[index].values);
    free(collation->rows);
}
