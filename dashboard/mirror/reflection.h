/* Makes a topology's groups and slots say what a map of the bus does. Does no I/O.
 *
 * A group keeps its id for as long as it has its master, or a successor to its slots or among its
 * servers. The topology stays valid where the bus is not whole: a failed master that has been
 * replaced is listed as a replica, and a slot with no owner stays with its last. */
#pragma once

#include "dashboard/mirror/consensus.h"

/* In order of haste. */
enum reflection_change {
    REFLECTED_NOTHING,
    REFLECTED_EMPTY_GROUP, /* a new master with no slots, which may be about to become a replica */
    REFLECTED_SLOTS,
    REFLECTED_SERVERS,
    REFLECTED_MASTER,
};

/* Returns the most pressing change that it made. A node is left out until it has answered, since
 * only it can say where its server is. The slots of open moves are left to those. */
enum reflection_change reflection_apply(struct topology *draft, const struct cluster_map *map,
                                        const struct node_source *source);
