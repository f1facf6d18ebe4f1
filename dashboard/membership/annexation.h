/* Describes a cluster that already runs, of keyway-server or stock nodes, as a first topology.
 * Changes nothing on it. For a thread that may wait. */
#pragma once

#include "coord/topology.h"
#include "dashboard/transfer/halt.h"

/* Gives a topology that has no groups those of the first seed that answers, in order of their
 * slots, and makes it native. Where its settings are the defaults, they become the nodes'. */
bool annexation_run(struct topology *topology, const struct address *seeds, size_t seed_count,
                    const struct halt *halt, struct error *error);
