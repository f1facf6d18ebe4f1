/* Draws the topology that workers route by in native mode: groups and owners from the nodes' own
 * word, and the rest from the stored topology. Does no I/O.
 *
 * In a chart a server's `address` is that of its node, since that is where the proxy connects, and
 * `node` has the server's own, with port 0 if it is not known. A node that the store does not list
 * counts as stock. Failed replicas are left out. A chart holds no slot and fences no group, but for
 * a switch, and several may have the same epoch. */
#pragma once

#include "coord/topology.h"

struct chart_sources {
    const struct topology *stored;   /* has no groups if there is no store */
    const struct cluster_map *map;   /* NULL until a node has answered */
    const struct topology *previous; /* the last chart, or NULL */
    /* Whether a replica is known not to have had its master's data yet. */
    bool (*is_unsynced)(void *context, const struct address *replica);
    void *context;
};

/* Returns a topology with one reference. There must be stored groups, or a map that is usable. */
struct topology *chart_draw(const struct chart_sources *sources);

/* Whether workers would do the same under both. */
bool chart_is_same(const struct topology *left, const struct topology *right);

/* Whether some node with an address owns a slot. */
bool chart_can_use(const struct cluster_map *map);

/* Whether `map` has missed something that `known` shows. */
bool chart_is_behind(const struct cluster_map *map, const struct cluster_map *known);
