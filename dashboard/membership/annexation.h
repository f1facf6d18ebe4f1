/* Describes a cluster that already runs, of keyway-server or stock nodes, as a first topology.
 * Changes nothing on it. For a thread that may wait. */
#pragma once

#include "coord/topology.h"
#include "dashboard/transfer/halt.h"

/* Starts zeroed. Its owner frees the addresses. */
struct annexation_seeds {
    struct address *addresses;
    size_t count;
};

/* Takes the value of initial-nodes, which may be empty. */
bool annexation_read_seeds(struct annexation_seeds *seeds, const char *text, struct error *error);

/* Gives a topology that has no groups those of the first seed that answers, in order of their
 * slots, and makes it native. Where its settings are the defaults, they become the nodes'. */
bool annexation_run(struct topology *topology, const struct annexation_seeds *seeds,
                    const struct halt *halt, struct error *error);
