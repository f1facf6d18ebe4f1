/* A directory's spare servers: those in the manifest that the topology does not list, because they
 * are yet to be added or have been removed. The topology alone says which is which, so a command
 * that is cut short leaves nothing to repair. `up` does not start a spare. */
#pragma once

#include "dashboard/cli/local/cluster.h"
#include "dashboard/cli/remote.h"

/* All need the cluster's topology. */

/* Takes them out of the manifest in memory, which must then not be written. */
void spares_leave_out(struct cluster *cluster);

/* Gives `count` running spares that are empty and wait for their role. Starts new ones as needed,
 * which it records in the manifest. The directory is locked. */
bool spares_provide(struct cluster *cluster, int *ports, size_t count, struct error *error);

/* Gives the dashboard a moment to find the nodes of spares that it has just adopted. */
void spares_await_nodes(struct cluster *cluster, struct remote *remote, const int *ports,
                        size_t count);

/* Stops the server on this port, and its node, if it is a spare, and with `only_if_empty`, holds no
 * keys. Its folder is renamed, never deleted. The directory is locked. */
bool spares_retire(struct cluster *cluster, int port, bool only_if_empty, struct error *error);
