/* Judges whether a cluster can switch its mode, and whether the nodes' maps say what the topology
 * does. Does no I/O. `groups` are in the topology's order. */
#pragma once

#include "dashboard/health/roles.h"

enum {
    FITNESS_REASON_LIMIT = 20,
    FITNESS_ELECTION_MASTERS = 3, /* the fewest of which most outlive one */
};

/* Starts zeroed. */
struct obstacles {
    size_t count; /* also those that there is no room for */
    struct error reasons[FITNESS_REASON_LIMIT];
    bool is_lasting; /* one of them will not pass by itself within moments */
};

/* Adds everything that stands in the way of beginning a switch to the other mode. */
void fitness_judge(const struct topology *topology, const struct role_group *groups, int64_t now_ms,
                   struct obstacles *obstacles);

/* Whether a server and its node are sound enough for a switch to begin or go on. */
bool fitness_is_sound(const struct role_group *group, size_t index, int64_t now_ms,
                      struct error *reason);

/* Whether the node, which answers, has just the topology's nodes, roles and slots, none of them
 * suspect or open, and takes the cluster to be working. */
bool fitness_has_map(const struct topology *topology, const struct node_view *node,
                     struct error *reason);

/* False, with a warning, if the bus could not replace a failed master. */
bool fitness_can_elect(const struct topology *topology, struct error *warning);
