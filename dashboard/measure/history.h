/* The last ten minutes of the cluster or of one group, as a point a second. A plain value, which is
 * empty when zeroed. */
#pragma once

#include <jansson.h>
#include <stdint.h>

enum {
    HISTORY_INTERVAL_MS = 1000,
    HISTORY_LENGTH = 600,
};

enum history_column {
    HISTORY_OPS,
    HISTORY_ERRORS,
    HISTORY_P50_US,
    HISTORY_P95_US,
    HISTORY_P99_US,
    HISTORY_SERVER_OPS,
    HISTORY_MEMORY,
    HISTORY_KEYS,
    HISTORY_COLUMN_COUNT,
};

struct history_point {
    int64_t time_ms;                     /* since 1970 */
    double values[HISTORY_COLUMN_COUNT]; /* NAN for what is not known */
};

struct history {
    uint64_t added;
    struct history_point points[HISTORY_LENGTH];
};

void history_add(struct history *history, const struct history_point *point);

/* An object with an array for each column and for `time_ms`, of the points after that time. */
json_t *history_to_json(const struct history *history, int64_t after_ms);

/* An object with each column's latest value. */
json_t *history_latest(const struct history *history);

/* To a tenth, or whole if it is large; null for NAN. */
json_t *history_number(double value);
