/* Finds the processes that are running from a cluster's directory, by the locks that they hold.
 * Needs no manifest. */
#pragma once

#include "dashboard/cli/local/process.h"

/* Adds to the set the holder of each lock file. Cheap enough to repeat. */
bool discovery_by_locks(struct process_set *set, const struct directory *directory,
                        struct error *error);

/* The same for one server that a node has started. */
bool discovery_find_server(struct process_set *set, const struct directory *directory,
                           struct member server, struct error *error);

/* As the first, and searches /proc for the holders of lock files that someone has deleted. */
bool discovery_find_all(struct process_set *set, const struct directory *directory,
                        struct error *error);
