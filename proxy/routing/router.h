/* One worker's view of the topology: where keys and databases are, and the connections to each
 * group's master. Belongs to that worker. */
#pragma once

#include "coord/topology.h"
#include "proxy/routing/master.h"

#define ROUTER_STOCK_DATABASE                                                                      \
    "ERR database %d would be on a stock Redis Cluster node, which has only database 0; keep its " \
    "keys there under a prefix or a hash tag, or replace the stock nodes with keyway-server"

struct lease;

struct router {
    struct relay *relay;
    struct topology *topology; /* NULL until the first is applied */
    uint64_t sharded;          /* a bit for each sharded database */
    uint64_t resharded;        /* those that have changed since the router was last settled */
    bool is_strict;            /* the `cross-slot` setting */
    bool is_native;            /* the topology is a chart (cluster/chart.h) */
    bool has_stock;            /* some node takes only one slot in a command or a transaction */
    int64_t patience_ms;       /* for a cluster that turns requests back */
    uint64_t failovers;        /* how many it has followed */
    struct master **masters;   /* by index of group */
    uint16_t *marks;           /* by index of group: scratch for one call, zero between calls */
    uint16_t *slot_marks;      /* the same by slot */
    /* Every master, including former ones that still have requests. */
    struct master **members;
    size_t member_count;
    LIST_HEAD(, lease) leases;
    struct event *trim_timer;
};

void router_init(struct router *router, struct relay *relay);

/* Routes by `topology` from now on, and takes over a reference to it. */
void router_apply(struct router *router, struct topology *topology);

/* Call between turns. True once no request is open on a server that has lost slots since it was
 * routed, nor any that master_mark() has marked. */
bool router_settle(struct router *router);

/* Call between turns. Fails the requests that are still open, and all later ones. */
void router_stop(struct router *router);

/* Every lease must have ended. */
void router_clear(struct router *router);

/* NULL if the group has left the topology. */
struct master *router_master_of(const struct router *router, int group_id);

/* The index of the group whose master has this address, or -1. */
int router_find_master(const struct router *router, const struct address *address);

/* The group for a command that any server can answer: one that is serving, if there is one. */
size_t router_any(const struct router *router);

/* For a request to a stock node in a database other than 0. If it is about that database's keys,
 * answers it with an error and returns true. */
bool router_refuses_database(const struct router *router, int database, struct request *request);

/* The group's shared back end for the request; or NULL, and then the request has been answered. */
static inline struct backend *router_lane(const struct router *router, size_t group,
                                          struct dialect dialect, struct request *request)
{
    struct master *master = router->masters[group];
    if (dialect.database != 0 && master->is_stock &&
        router_refuses_database(router, dialect.database, request))
        return NULL;
    struct backend *lane = master_lane(master, dialect);
    return backend_admits(lane, request) ? lane : NULL;
}

/* Whether a failover lies between these two states of a group. `before` may be NULL. */
bool router_sees_failover(const struct topology_group *before, const struct topology_group *after);

/* Whether `after` has the same master as `before`, or its heir. */
static inline bool router_sees_same_data(const struct topology_group *before,
                                         const struct topology_group *after)
{
    return address_equal(topology_master(before), topology_master(after)) ||
           (before->id == after->id && router_sees_failover(before, after));
}

static inline bool router_is_sharded(const struct router *router, int database)
{
    return database < 64 && router->sharded >> database & 1;
}

static inline bool router_was_resharded(const struct router *router, int database)
{
    return database < 64 && router->resharded >> database & 1;
}

static inline unsigned router_slot(const struct router *router, int database, struct slice key)
{
    return router_is_sharded(router, database) ? slot_of_key(key) : slot_of_database(database);
}

/* The index of the slot's group. */
static inline size_t router_owner(const struct router *router, unsigned slot)
{
    return router->topology->owners[slot];
}

static inline bool router_is_on_stock(const struct router *router, unsigned slot)
{
    return router->masters[router_owner(router, slot)]->is_stock;
}

static inline size_t router_group_count(const struct router *router)
{
    return router->topology->group_count;
}
