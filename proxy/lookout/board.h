/* What the lookout tells the workers of the replicas in one topology. The main thread writes it and
 * any thread reads it; whoever holds a reference releases it. */
#pragma once

#include "coord/topology.h"

struct board {
    atomic_uint references;
    struct topology *topology;
    enum read_from {
        READ_FROM_MASTER,
        READ_FROM_REPLICA,
        READ_FROM_ANY,
    } read_from;
    int64_t max_lag_us;
    size_t *firsts; /* by index of group: where its servers begin in `as_of_us`; then their end */
    /* By server. A replica has all that its master had at this time of CLOCK_MONOTONIC, and has
     * answered since. 0 for a master, and for a replica that is not to be read. */
    _Atomic int64_t *as_of_us;
};

struct board *board_new(struct topology *topology);
struct board *board_retain(struct board *board);
/* Accepts NULL. */
void board_release(struct board *board);
