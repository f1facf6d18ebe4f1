/* A cluster on this machine, as one command knows it. */
#pragma once

#include "dashboard/cli/local/plan.h"
#include "dashboard/cli/local/process.h"

struct cluster {
    struct directory directory;
    struct manifest manifest;
    struct process_set processes;
    struct topology *topology; /* as last read; NULL before that */
    /* From the operator's files, once the cluster is prepared. NULL for the servers. */
    struct settings *daemon_settings[MEMBER_KIND_COUNT];
};

/* Reads the cluster in the locked directory, or records the planned one if it is unused, and
 * checks all that can be checked before anything starts. */
bool cluster_prepare(struct cluster *cluster, const struct plan *plan, struct error *error);

/* Locks the directory of a formed cluster, and reads its manifest, topology and processes. Call
 * cluster_close() whatever the result. */
bool cluster_open(struct cluster *cluster, const char *path, struct error *error);

/* Readies an opened cluster for starting servers. */
bool cluster_prepare_servers(struct cluster *cluster, struct error *error);

/* False until its topology has been created. */
bool cluster_is_formed(const struct cluster *cluster);

/* Checks, changing nothing, that what is not running of a member can start. A server includes its
 * node. */
bool cluster_check_member(const struct cluster *cluster, struct member member, struct error *error);

/* The process of a server in the topology, or NULL if it is not one of this directory's. */
struct process *cluster_find_server(const struct cluster *cluster, const struct address *address);

void cluster_close(struct cluster *cluster);
