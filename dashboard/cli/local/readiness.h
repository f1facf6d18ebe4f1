/* Whether a starting cluster has got far enough. Each check looks once, and is made only while
 * the members that it looks at have processes. Those set aside are passed over. */
#pragma once

#include "dashboard/cli/local/cluster.h"
#include "dashboard/cli/remote.h"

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

/* Whether the topology, as last read, leaves the roles to the dashboards. */
bool readiness_is_proxied(const struct cluster *cluster);

/* Every server answers, and those just started have loaded their data. */
enum readiness readiness_of_servers(struct cluster *cluster, struct holdup *holdup);

/* The topology exists, and every dashboard answers with it. Reads `cluster->topology`. */
enum readiness readiness_of_dashboards(struct cluster *cluster, struct holdup *holdup);

/* Every replica is in sync, and every slot is served by every proxy that has been started, and in
 * native mode by the nodes. Gives the servers their roles, and reads `cluster->topology`. */
enum readiness readiness_of_cluster(struct cluster *cluster, struct holdup *holdup);

/* For calls to one dashboard, once the topology has been read. */
void readiness_open_remote(const struct cluster *cluster, const struct process *dashboard,
                           struct remote *remote);

/* The member's process, or a server's node, if a dashboard's status does not show it yet. */
struct process *readiness_find_unlisted(struct cluster *cluster, const json_t *status,
                                        struct member member);
