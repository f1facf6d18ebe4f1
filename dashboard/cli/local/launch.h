/* Starting one node, dashboard or proxy: its program, its ports and its command line. A server is
 * started by its node. */
#pragma once

#include "dashboard/cli/local/cluster.h"

/* Checks, changing nothing, that the member's program is installed and its ports are free. */
bool launch_check(const struct cluster *cluster, struct member member, struct error *error);

bool launch_member(struct cluster *cluster, struct member member, struct error *error);
