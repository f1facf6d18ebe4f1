#include "dashboard/measure/history.h"

#include <math.h>

#include "common/memory.h"

static const char *const column_names[HISTORY_COLUMN_COUNT] = {
    [HISTORY_OPS] = "ops",       [HISTORY_ERRORS] = "errors", [HISTORY_P50_US] = "p50_us",
    [HISTORY_P95_US] = "p95_us", [HISTORY_P99_US] = "p99_us", [HISTORY_SERVER_OPS] = "server_ops",
    [HISTORY_MEMORY] = "memory", [HISTORY_KEYS] = "keys",
};

void history_add(struct history *history, const struct history_point *point)
{
    history->points[history->added++ % HISTORY_LENGTH] = *point;
}

json_t *history_number(double value)
{
    if (!isfinite(value))
        return json_null();
    double tenths = round(value * 10);
    return value >= 100 || fmod(tenths, 10) == 0 ? json_integer(llround(value))
                                                 : json_real(tenths / 10);
}

json_t *history_to_json(const struct history *history, int64_t after_ms)
{
    json_t *times = memory_require(json_array()), *columns[HISTORY_COLUMN_COUNT];
    json_t *object = json_pack("{si so}", "interval_ms", HISTORY_INTERVAL_MS, "time_ms", times);
    for (size_t column = 0; column < HISTORY_COLUMN_COUNT; column++) {
        columns[column] = memory_require(json_array());
        json_object_set_new(object, column_names[column], columns[column]);
    }
    uint64_t first = history->added > HISTORY_LENGTH ? history->added - HISTORY_LENGTH : 0;
    for (uint64_t index = first; index < history->added; index++) {
        const struct history_point *point = &history->points[index % HISTORY_LENGTH];
        if (point->time_ms <= after_ms)
            continue;
        json_array_append_new(times, json_integer(point->time_ms));
        for (size_t column = 0; column < HISTORY_COLUMN_COUNT; column++)
            json_array_append_new(columns[column], history_number(point->values[column]));
    }
    return object;
}

json_t *history_latest(const struct history *history)
{
    json_t *object = memory_require(json_object());
    const struct history_point *point = &history->points[(history->added - 1) % HISTORY_LENGTH];
    for (size_t column = 0; column < HISTORY_COLUMN_COUNT; column++)
        json_object_set_new(object, column_names[column],
                            history_number(history->added > 0 ? point->values[column] : NAN));
    return object;
}
