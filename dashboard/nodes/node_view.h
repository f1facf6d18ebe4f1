/* What is known of a node, be it a keyway-server or a stock one. Its probe owns it, and may replace
 * `map` whenever the loop turns. Times are clock_now_ms()'s. */
#pragma once

#include "coord/topology.h"
#include "dashboard/nodes/node_status.h"

struct node_view {
    struct address address;
    bool checked;         /* it has answered or failed at least once */
    bool answering;       /* the rest, but for `failure` and `bus_flags`, holds only if so */
    struct error failure; /* why it is not answering */
    int64_t asked_ms;     /* nothing here is older */
    bool is_stock;
    /* A stock node counts as native and as its own server. It has a pid of 0, and a timeout of 0 if
     * it will not tell. */
    struct node_status status;

    /* NULL for a node in proxied mode, unless a switch is under way. */
    struct cluster_map *map;
    uint64_t current_epoch; /* the bus's */
    bool is_cluster_ok;

    uint64_t adopted_epoch; /* of the last table that it took on this connection; or 0 */
    struct error refusal;   /* its answer to the last order, if that was an error; else empty */
    unsigned bus_flags;     /* CLUSTER_SUSPECT or CLUSTER_FAILED, by the mirror's map */
};

/* Whether it answers as the node that the topology has for this server. `node` may be NULL. */
static inline bool node_is_heard(const struct node_view *node, const struct topology_server *server)
{
    return node && node->answering && strcmp(node->status.id, server->node_id) == 0;
}

static inline bool node_is_in(const struct node_view *node, enum told_mode mode)
{
    return node->status.mode == mode && !node->status.awaits_mode;
}

static inline enum told_mode node_mode_for(enum topology_mode mode)
{
    return mode == TOPOLOGY_NATIVE ? TOLD_NATIVE : TOLD_PROXIED;
}
