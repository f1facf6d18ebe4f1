/* Lines up the groups' values by name, keeping the order in which the servers gave the names. It
 * points into their replies. Its owner sets `group_count` in a zeroed one, and clears it. */
#pragma once

#include "common/resp/reply.h"

enum {
    COLLATION_ROW_LIMIT = 4096 /* further names are left out */
};

struct collation_row {
    struct slice name;
    struct slice *values; /* RESP, by group; empty for a group that has none */
};

struct collation {
    size_t group_count;
    struct collation_row *rows;
    size_t row_count;
    size_t next_row; /* the one after the last that was given a value */
};

/* Give each group's values together, and in order. A repeated name replaces the earlier value. */
void collation_add(struct collation *collation, size_t group, struct slice name,
                   struct slice value);

/* Adds all of a map, or of an array of names and values. */
void collation_add_map(struct collation *collation, size_t group, struct reply map);

void collation_clear(struct collation *collation);

/* Adds without overflowing, whatever a server has said. */
static inline int64_t collation_sum(int64_t left, int64_t right)
{
    int64_t sum;
    if (__builtin_add_overflow(left, right, &sum))
        return left < 0 ? INT64_MIN : INT64_MAX;
    return sum;
}
