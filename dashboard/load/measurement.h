/* Measures the load of each slot on all masters at once, with commands that change nothing and are
 * each short. Belongs to one event loop. */
#pragma once

#include "common/net/dialer.h"
#include "dashboard/plan/by_load.h"

struct measurement;

enum measure {
    MEASURE_MEMORY,     /* in bytes */
    MEASURE_OPERATIONS, /* in commands for each MEASUREMENT_OPERATIONS_SECONDS */
};

enum {
    MEASUREMENT_OPERATIONS_SECONDS = 1000, /* so that a rare command is not rounded away */
    MEASUREMENT_LIMIT_MS = 30000,          /* not counting waits for a server's answer */
};

struct measurement_result {
    struct slot_loads loads;
    uint64_t samples;     /* the keys or commands that were seen */
    bool estimated;       /* there were more */
    struct error failure; /* empty if the rest holds */
};

/* The result lasts until the measurement is freed, which the callback may do. */
typedef void measurement_callback(void *context, const struct measurement_result *result);

/* Calls back once unless freed, and never before this returns. */
struct measurement *measurement_start(struct event_base *base, struct dialer *dialer,
                                      struct topology *topology, enum measure measure,
                                      measurement_callback *callback, void *context);

void measurement_free(struct measurement *measurement);
