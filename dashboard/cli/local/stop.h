/* Stopping a cluster's processes in the order that loses nothing: proxies, dashboards, masters,
 * replicas. In native mode the replicas catch up and go first, so that none replaces its master. A
 * server is stopped by its node if it has one. One that cannot save is left running and reported;
 * it is never killed. */
#pragma once

#include "dashboard/cli/local/process.h"

/* The caller holds the directory's lock. */
bool stop_processes(struct process_set *set, const struct directory *directory,
                    struct error *error);

/* The same, for only those that this command started. A node stays if its server was there before.
 */
bool stop_children(struct process_set *set, const struct directory *directory, struct error *error);

/* The same, for one server and its node. */
bool stop_server(struct process_set *set, const struct directory *directory, struct member server,
                 struct error *error);
