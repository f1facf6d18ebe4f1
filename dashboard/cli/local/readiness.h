/* Whether a starting cluster has got far enough. Each check looks once, and is made only while
 * the members that it looks at have processes. */
#pragma once

#include "dashboard/cli/local/cluster.h"

enum readiness {
    READINESS_READY,
    READINESS_WORKING, /* loading or copying, which takes as long as the data needs */
    READINESS_WAITING,
};

/* Every server has loaded its data. */
enum readiness readiness_of_servers(struct cluster *cluster, struct error *reason);

/* The topology exists, and every dashboard answers with it. Reads `cluster->topology`. */
enum readiness readiness_of_dashboards(struct cluster *cluster, struct error *reason);

/* Every replica is in sync, and every proxy serves every slot. Reads `cluster->topology`. */
enum readiness readiness_of_cluster(struct cluster *cluster, struct error *reason);
