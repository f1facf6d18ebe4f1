/* One master's part in a measurement, and the ways in which it can be measured. Private to this
 * folder. */
#pragma once

#include "common/resp/reply.h"
#include "dashboard/load/measurement.h"
#include "dashboard/load/tap.h"

struct gauge {
    struct measurement *measurement;
    size_t group; /* an index into the topology's groups */
    struct tap *tap;
    void *state; /* the method's */
};

struct gauge_method {
    void (*start)(struct gauge *gauge);
    void (*free_state)(void *state);
};

extern const struct gauge_method memory_gauge, traffic_gauge;

/* Gauges share the arrays, and each touches only the slots of its own group. */
struct measurement {
    struct event_base *base;
    struct dialer *dialer;
    struct topology *topology;
    const struct gauge_method *method;
    struct gauge *gauges;
    size_t unfinished;
    double exact[SLOT_COUNT];
    double sampled[SLOT_COUNT]; /* to be scaled */
    struct measurement_result result;
    measurement_callback *callback;
    void *context;
};

/* Replaces the gauge's connection. The callback's context is the gauge. */
void gauge_connect(struct gauge *gauge, tap_callback *callback);

bool gauge_is_sharded(const struct gauge *gauge, int64_t database);

/* SLOT_COUNT if the slot is another group's. */
unsigned gauge_slot(const struct gauge *gauge, int64_t database, struct slice key);

/* After any of these three the gauge may be gone. `scale` is for the sampled loads. */
void gauge_finish(struct gauge *gauge, double scale);
void gauge_fail(struct gauge *gauge, const char *failure);
void gauge_fail_on(struct gauge *gauge, struct reply error);
