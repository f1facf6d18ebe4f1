#include "dashboard/measure/slot_memory.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/api/exchange.h"
#include "dashboard/load/measurement.h"

enum {
    FRESH_MS = 60000,
    RETRY_MS = 5000,
};

struct slot_memory {
    struct dashboard *dashboard;
    struct measurement *measurement; /* while one runs */
    int64_t due_ms;
    int64_t time_ms; /* of `loads`, since 1970; 0 if there are none */
    struct slot_loads loads;
    bool is_estimated;
    struct error problem; /* of the last try */
};

struct slot_memory *slot_memory_new(struct dashboard *dashboard)
{
    struct slot_memory *memory = memory_new(1, sizeof(*memory));
    memory->dashboard = dashboard;
    return memory;
}

static void stop(struct slot_memory *memory)
{
    measurement_free(memory->measurement);
    memory->measurement = NULL;
    memory->dashboard->measuring = false;
}

void slot_memory_free(struct slot_memory *memory)
{
    if (memory->measurement)
        stop(memory);
    free(memory);
}

static void on_measured(void *context, const struct measurement_result *result)
{
    struct slot_memory *memory = context;
    memory->problem = result->failure;
    memory->due_ms = clock_now_ms() + (result->failure.text[0] ? RETRY_MS : FRESH_MS);
    if (!result->failure.text[0]) {
        memory->loads = result->loads;
        memory->is_estimated = result->estimated;
        memory->time_ms = clock_read_us(CLOCK_REALTIME) / 1000;
    }
    stop(memory);
}

static bool is_due(const struct slot_memory *memory)
{
    return clock_now_ms() >= memory->due_ms;
}

void slot_memory_refresh(struct slot_memory *memory)
{
    struct dashboard *dashboard = memory->dashboard;
    if (dashboard->measuring || !is_due(memory))
        return;
    dashboard->measuring = true;
    memory->measurement =
        measurement_start(store_base(dashboard->store), dashboard->dialer, dashboard->topology,
                          MEASURE_MEMORY, on_measured, memory);
}

json_t *slot_memory_to_json(const struct slot_memory *memory)
{
    json_t *bytes = memory->time_ms ? memory_require(json_array()) : json_null();
    for (unsigned slot = 0; memory->time_ms && slot < SLOT_COUNT; slot++)
        json_array_append_new(bytes, json_integer((json_int_t)memory->loads.of[slot]));
    return json_pack("{so so sb sb so}", "bytes", bytes, "time_ms",
                     memory->time_ms ? json_integer(memory->time_ms) : json_null(), "estimated",
                     memory->is_estimated, "measuring", is_due(memory), "problem",
                     exchange_text_or_null(memory->problem.text));
}
