/* One worker's view of the topology: a back end for each group's master. Belongs to that worker. */
#pragma once

#include "coord/topology.h"
#include "proxy/relay/backend.h"

struct router_member;

struct router {
    struct relay *relay;
    struct topology *topology; /* NULL until the first is applied */
    struct backend **backends; /* by index of group */
    uint16_t *marks;           /* by index of group: scratch for one call, zero between calls */
    /* Every back end, including those of former masters that still have requests. */
    struct router_member *members;
    size_t member_count;
    bool settling; /* requests routed by an earlier topology may still be open */
};

/* Routes by `topology` from now on, and takes over a reference to it. */
void router_apply(struct router *router, struct topology *topology);

/* Call between turns while `settling`. True once no request is open on a server that has lost
 * slots since it was routed; only then may the worker say that it has applied the epoch. */
bool router_settle(struct router *router);

/* Call between turns. Fails the requests that are still open. */
void router_clear(struct router *router);

/* For a command that any server can answer: a connected one if there is one. */
struct backend *router_any(const struct router *router);

static inline struct backend *router_owner(const struct router *router, unsigned slot)
{
    return router->backends[router->topology->owners[slot]];
}
