/* Starting a prepared cluster, in stages: nodes with their servers, dashboards, proxies. */
#pragma once

#include "dashboard/cli/local/cluster.h"

/* Starts what is not running, and waits until every slot is served and every replica is in sync.
 *
 * In a cluster that already exists, a member that fails is reported and set aside, the others are
 * left running, and the result is false. What was started is stopped again only if the cluster is
 * new, if a server cannot load its data, or on a request to stop. */
bool start_cluster(struct cluster *cluster, const struct plan *plan, struct error *error);
