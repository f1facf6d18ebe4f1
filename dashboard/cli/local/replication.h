/* Gives a starting cluster's servers the roles that the topology has for them.
 *
 * A dashboard sees only counts of keys, so it must hold back any empty master whose replica has
 * some. Here the master's folder is at hand, and tells one that was emptied from one that has lost
 * its data. A server that has replicated since it started is left to the dashboard, and in
 * native mode every server to its node. */
#pragma once

#include "dashboard/cli/local/readiness.h"

/* Takes each group as far as is safe; call it until the cluster is ready. Sets aside the replicas
 * of a master that has been set aside. False, with `holdup` filled, for a server that only the
 * operator can help. */
bool replication_arrange(struct cluster *cluster, struct holdup *holdup);
