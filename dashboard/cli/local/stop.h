/* Stopping a cluster's processes in the order that loses nothing: proxies, dashboards, masters,
 * replicas. A server that cannot save is left running and reported; it is never killed. */
#pragma once

#include "dashboard/cli/local/process.h"

/* The caller holds the directory's lock. */
bool stop_processes(struct process_set *set, const struct directory *directory,
                    struct error *error);

/* The same, for only those that this command started. */
bool stop_children(struct process_set *set, const struct directory *directory, struct error *error);
