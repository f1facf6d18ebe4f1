/* The replicas as one worker sees them: which may be read at present, and which gets a read.
 * Belongs to that worker.
 *
 * All that must be ordered is compared with one time for each replica, as of which the lookout has
 * seen it to have everything (lookout/board.h): the lag limit, a client's writes, the arrival of
 * slots, and a connection's start. */
#pragma once

#include "proxy/lookout/board.h"
#include "proxy/replicas/replica.h"
#include "proxy/routing/router.h"

/* Leave for a call to be answered by replicas. It lasts while that call is being dispatched. */
struct readers_offer {
    const struct request *request; /* NULL if there is none */
    int64_t written_us;            /* as from ledger_written_us() */
    int64_t now_us;
    unsigned spread; /* chooses among the servers */
};

struct readers {
    bool is_alert; /* calls must be shown to steering.h */
    struct readers_offer offer;
    size_t read_count; /* those that are open; kept by read.c */

    /* The rest is readers.c's. */
    struct router *router;
    struct board *board;
    struct replica **replicas; /* as the board's servers; NULL with `read-from master` */
    int64_t *polled_us;        /* by index of group */
    int64_t unrest_until_us;   /* no replica is read before then */
    struct event *timer;
    bool is_timer_set;
};

void readers_init(struct readers *readers, struct router *router);

/* Call after the router has been given the board's topology. Takes over a reference. */
void readers_apply(struct readers *readers, struct board *board);

/* Call before router_stop(). */
void readers_stop(struct readers *readers);

void readers_clear(struct readers *readers);

/* The lane for one group's part of the call on offer, or NULL for the master. */
struct replica_lane *readers_choose(struct readers *readers, size_t group, struct dialect dialect);

/* Whether a reply that has just come from the replica is good. */
bool readers_trust(struct readers *readers, const struct replica *replica);

/* Says that a cluster's slots may be moving key by key. A node's replica is not told of that, and
 * takes a key that has moved for missing, so none is read for a while. */
void readers_note_unrest(struct readers *readers);

/* Gives the reads that the lane has so far only a few more milliseconds. */
void readers_hasten(struct readers *readers, struct replica_lane *lane);
