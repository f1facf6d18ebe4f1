/* One worker's connections to a group's master: a shared back end for each dialect in use, and a
 * stock of dedicated ones that nobody has borrowed at present. It outlasts a failover, and so do
 * its shared back ends with their queues. Belongs to that worker's router. */
#pragma once

#include "proxy/relay/backend.h"

struct master_connection {
    struct dialect dialect;
    struct backend *backend;
    bool is_stale; /* a spare that was there at the last trim */
};

struct master {
    struct relay *relay;
    struct address address;
    struct backend_terms terms;      /* of all its back ends */
    uint64_t tenure;                 /* counts its failovers */
    struct master_connection *lanes; /* shared; the first is always there, and is DIALECT_PLAIN */
    size_t lane_count;
    struct master_connection *spares; /* dedicated; the last was returned last */
    size_t spare_count;
    int64_t accepted_ms;   /* when it last took a transaction that writes; kept by batch.c */
    uint64_t accepted_run; /* how many it has taken in quick succession */
    bool is_stock;         /* it or a replica is a stock node, which has database 0 alone */
    bool in_topology;      /* or on the other side of a switch that is open */
    bool lost_slots;       /* by the topology that is being applied */
    bool is_replaced;      /* likewise */
};

struct master *master_new(struct relay *relay, const struct address *address);

/* Its back ends fail what they still have, later in this turn. */
void master_free(struct master *master);

/* Says which server has taken over. Call master_brief() before the turn goes on. */
void master_replace(struct master *master, const struct address *address);

/* Brings its own back ends up to date with `address` and `terms`. */
void master_brief(struct master *master);

/* Opens the lanes that `model` has, and has those that are not connected try at once. */
void master_prepare(struct master *master, const struct master *model);

/* As backend_stop(), for every lane. */
void master_stop(struct master *master);

struct backend *master_add_lane(struct master *master, struct dialect dialect);

/* The caller must ask backend_admits() at once: for a server that is known to be unavailable, this
 * may be another dialect's back end, which refuses. A stock node's is for database 0. */
static inline struct backend *master_lane(struct master *master, struct dialect dialect)
{
    for (size_t index = 0; index < master->lane_count; index++)
        if (dialect_equal(master->lanes[index].dialect, dialect))
            return master->lanes[index].backend;
    return master_add_lane(master, dialect);
}

static inline struct backend *master_main_lane(const struct master *master)
{
    return master->lanes[0].backend;
}

static inline const struct address *master_address(const struct master *master)
{
    return &master->address;
}

/* A dedicated back end, which is the caller's until it is retired or returned. */
struct backend *master_take_spare(struct master *master, struct dialect dialect);

/* The connection must hold no state. */
void master_return_spare(struct master *master, struct dialect dialect, struct backend *backend);

/* Closes the spares that nobody has needed since the last trim. */
void master_trim(struct master *master);

/* As for a back end, over every lane. */
void master_outdate(struct master *master);
void master_mark(struct master *master);
bool master_has_marked_requests(const struct master *master);
