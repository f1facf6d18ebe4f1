#include "dashboard/load/measurement.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "dashboard/load/gauge.h"

#define MEMORY_TOLERANCE 0.05
#define OPERATIONS_TOLERANCE 0.1

enum {
    MEMORY_TRIFLE = 64 * KIB,
    LEAST_COMMANDS = 50, /* for each group that has slots */
};

static void stop_gauge(struct gauge *gauge)
{
    tap_free(gauge->tap);
    gauge->tap = NULL;
    if (gauge->state)
        gauge->measurement->method->free_state(gauge->state);
    gauge->state = NULL;
}

static void stop_gauges(struct measurement *measurement)
{
    for (size_t i = 0; i < measurement->topology->group_count; i++)
        stop_gauge(&measurement->gauges[i]);
}

void gauge_connect(struct gauge *gauge, tap_callback *callback)
{
    const struct measurement *measurement = gauge->measurement;
    tap_free(gauge->tap);
    gauge->tap =
        tap_new(measurement->base, measurement->dialer,
                topology_master(&measurement->topology->groups[gauge->group]), callback, gauge);
}

bool gauge_is_sharded(const struct gauge *gauge, int64_t database)
{
    const struct settings *settings = gauge->measurement->topology->settings;
    return database >= 0 && database <= SETTING_LAST_SHARDED_DATABASE &&
           (settings_number(settings, SETTING_SHARDED_DATABASES) >> database & 1);
}

unsigned gauge_slot(const struct gauge *gauge, int64_t database, struct slice key)
{
    unsigned slot =
        gauge_is_sharded(gauge, database) ? slot_of_key(key) : slot_of_database((int)database);
    return gauge->measurement->topology->owners[slot] == gauge->group ? slot : SLOT_COUNT;
}

/* A count of N commands is off by about the root of N, by chance alone. */
static void set_tolerance(struct measurement *measurement)
{
    struct measurement_result *result = &measurement->result;
    if (measurement->method == &memory_gauge) {
        result->loads.tolerance = MEMORY_TOLERANCE;
        result->loads.trifle = MEMORY_TRIFLE;
        return;
    }
    double each = (double)result->samples / (double)measurement->topology->group_count;
    if (each < LEAST_COMMANDS)
        error_format(&result->failure,
                     "there is too little traffic to measure: %llu commands were seen, and %d for "
                     "each group are needed; try again under load, or rebalance by slots or memory",
                     (unsigned long long)result->samples, LEAST_COMMANDS);
    else
        result->loads.tolerance = MAX(OPERATIONS_TOLERANCE, 4 / sqrt(each));
}

void gauge_finish(struct gauge *gauge, double scale)
{
    struct measurement *measurement = gauge->measurement;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (measurement->topology->owners[slot] == gauge->group)
            measurement->result.loads.of[slot] =
                llround(measurement->exact[slot] + scale * measurement->sampled[slot]);
    }
    stop_gauge(gauge);
    if (--measurement->unfinished > 0)
        return;
    set_tolerance(measurement);
    measurement->callback(measurement->context, &measurement->result);
}

void gauge_fail(struct gauge *gauge, const char *failure)
{
    struct measurement *measurement = gauge->measurement;
    const struct topology_group *group = &measurement->topology->groups[gauge->group];
    error_format(&measurement->result.failure, "cannot measure %s, the master of group %d: %s",
                 topology_master(group)->text, group->id, failure);
    stop_gauges(measurement);
    measurement->callback(measurement->context, &measurement->result);
}

void gauge_fail_on(struct gauge *gauge, struct reply error)
{
    struct error failure;
    error_format(&failure, "it answers with: %.*s", (int)MIN(error.text.length, 300),
                 error.text.data);
    gauge_fail(gauge, failure.text);
}

struct measurement *measurement_start(struct event_base *base, struct dialer *dialer,
                                      struct topology *topology, enum measure measure,
                                      measurement_callback *callback, void *context)
{
    struct measurement *measurement = memory_new(1, sizeof(*measurement));
    measurement->base = base;
    measurement->dialer = dialer;
    measurement->topology = topology_retain(topology);
    measurement->method = measure == MEASURE_MEMORY ? &memory_gauge : &traffic_gauge;
    measurement->gauges = memory_new(topology->group_count, sizeof(*measurement->gauges));
    measurement->callback = callback;
    measurement->context = context;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        struct gauge *gauge = &measurement->gauges[topology->owners[slot]];
        if (gauge->measurement)
            continue;
        *gauge = (struct gauge){.measurement = measurement, .group = topology->owners[slot]};
        measurement->unfinished++;
        measurement->method->start(gauge);
    }
    return measurement;
}

void measurement_free(struct measurement *measurement)
{
    stop_gauges(measurement);
    topology_release(measurement->topology);
    free(measurement->gauges);
    free(measurement);
}
