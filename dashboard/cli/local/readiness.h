/* Whether a starting cluster has got far enough. Each check looks once, and is made only while
 * the members that it looks at have processes. Those set aside are passed over. */
#pragma once

#include "dashboard/cli/local/cluster.h"

enum readiness {
    READINESS_READY,
    READINESS_WORKING, /* loading or copying, which takes as long as the data needs */
    READINESS_WAITING,
    READINESS_STUCK, /* until the operator acts; the holdup has a process and a remedy */
};

/* What a check is waiting for. Starts zeroed. */
struct holdup {
    struct process *process; /* NULL if no one process is to blame */
    bool silent;             /* that process gives no usable answer at all */
    struct error reason;
};

/* Every server answers, and those just started have loaded their data. */
enum readiness readiness_of_servers(struct cluster *cluster, struct holdup *holdup);

/* The topology exists, and every dashboard answers with it. Reads `cluster->topology`. */
enum readiness readiness_of_dashboards(struct cluster *cluster, struct holdup *holdup);

/* Every replica is in sync, and every proxy serves every slot. Gives the servers their roles, and
 * reads `cluster->topology`. */
enum readiness readiness_of_cluster(struct cluster *cluster, struct holdup *holdup);
