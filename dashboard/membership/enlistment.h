/* Brings new nodes onto the bus, as a group of their own or as replicas in one. Every step may be
 * repeated. For a thread that may wait. */
#pragma once

#include "coord/topology.h"
#include "dashboard/transfer/halt.h"

/* `group` is NULL for a new one, whose master comes first. Returns once most masters know the
 * nodes in their roles. Sets each server's `node` to the address that the bus has. */
bool enlistment_run(const struct topology *topology, const struct topology_group *group,
                    struct topology_server *servers, size_t count, const struct halt *halt,
                    struct error *error);
