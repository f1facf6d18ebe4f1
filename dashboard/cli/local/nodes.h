/* The nodes of a cluster's directory, and the servers that they start. */
#pragma once

#include "dashboard/cli/local/cluster.h"

/* The entry of the server's node, running or not, or NULL. */
struct process *nodes_find(const struct process_set *set, struct member server);

/* The entry of a server, after a look for a process that its node has started since. Makes one if
 * there is none, which moves the others. */
struct process *nodes_find_server(struct cluster *cluster, struct member server);

/* Whether the node says that its server cannot start; if so `error` says why. */
bool nodes_reports_failure(const struct process *node, struct error *error);

/* Whether a running node is on the bus as a replica. If so, `*master_port` is the port of its
 * master's server, or 0. */
bool nodes_is_native_replica(const struct process *node, int *master_port);

/* Checks that the node looks after this process, and in native mode, that it serves. */
bool nodes_check_ready(const struct process *node, const struct process *server, bool is_native,
                       struct error *error);
