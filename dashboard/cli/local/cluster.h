/* A cluster on this machine, as one command knows it. */
#pragma once

#include "dashboard/cli/local/plan.h"
#include "dashboard/cli/local/process.h"

struct cluster {
    struct directory directory;
    struct manifest manifest;
    struct process_set processes;
    struct topology *topology; /* as last read; NULL before that */
};

/* Reads the cluster in the locked directory, or records the planned one if it is unused, and
 * checks all that can be checked before anything starts. */
bool cluster_prepare(struct cluster *cluster, const struct plan *plan, struct error *error);

/* Starts what is not running, and waits until every slot is served and every replica is in sync.
 * On failure it stops again what it started. */
bool cluster_start(struct cluster *cluster, const struct plan *plan, struct error *error);

void cluster_close(struct cluster *cluster);
