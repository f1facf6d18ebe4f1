/* Finds the map that the bus as a whole holds, among the nodes' own maps. Does no I/O.
 *
 * A node's word on the cluster's shape (its nodes, and who replicates whom) counts only if most of
 * the masters with slots that it names give the same shape. An election needs most of those masters
 * too, so a node that is stale or cut off finds no such backing. Slots are then voted on one by
 * one, since no two maps are read at the same moment of a reshard. */
#pragma once

#include "dashboard/nodes/node_view.h"

/* Where views come from. `find` may return NULL. */
struct node_source {
    const struct node_view *(*find)(void *context, const struct address *node);
    void *context;
};

/* Starts zeroed. Of the last map that was trusted: the master with slots that had the highest
 * config epoch. No map that is from before that is trusted again. */
struct consensus_memory {
    char id[CLUSTER_ID_LENGTH + 1];
    uint64_t epoch;
};

/* The view of the map's node, if it answers as that node and has a map; else NULL. */
const struct node_view *consensus_hear(const struct node_source *source,
                                       const struct cluster_node *node);

/* Uses no view that was asked for before `since_ms`. Returns a map for the caller to free, or NULL
 * with the reason. */
struct cluster_map *consensus_find(const struct topology *topology,
                                   const struct node_source *source, int64_t since_ms,
                                   struct consensus_memory *memory, struct error *reason);
