/* Has the bus replace a group's master with one of its replicas, and waits for that. For a thread
 * that may wait. */
#pragma once

#include "coord/topology.h"
#include "dashboard/transfer/halt.h"

/* Unless it `is_forced`, the master first pauses its writes, and none is lost. */
bool relief_run(const struct topology_group *group, size_t successor, bool is_forced,
                const struct halt *halt, struct error *error);
