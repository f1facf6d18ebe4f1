/* One worker's parts, as commands see them, and the calls that make them work together. Belongs to
 * that worker's thread. */
#pragma once

#include "common/slice_map.h"
#include "proxy/commons.h"
#include "proxy/moves/hold.h"
#include "proxy/replicas/readers.h"
#include "proxy/routing/router.h"

struct claim;
struct hub;
struct meter;
struct monitor;
struct replay;
struct spreader;
struct sweep;
struct topics;
struct tracker;

struct station {
    struct commons *commons;
    size_t index; /* among the workers */
    struct relay *relay;
    struct meter *meter;
    struct mailbox *mailbox;
    struct router router;
    struct hold hold;
    struct readers readers;
    struct replay *replay;
    struct spreader *spreader;
    LIST_HEAD(, sweep) sweeps;
    struct hub *hub;
    struct topics *topics;
    struct tracker *tracker;
    struct slice_map targets;    /* of redirected invalidations; kept by invalidation.c */
    struct slice_map discovered; /* commands that are not in the table; kept by discovery.c */
    LIST_HEAD(, monitor) monitors;
    LIST_HEAD(, claim) waiting_claims;
    int highest_database;       /* that a server has let a client SELECT */
    atomic_size_t client_count; /* the main thread adds those that are on their way */

    struct station_counts {
        uint64_t connections;
        uint64_t commands;
        uint64_t replica_reads, replica_retries; /* answered by a replica; sent on to a master */
        uint64_t *split; /* calls whose keys were in several slots, by index of command */
    } counts;
};

struct station *station_new(struct commons *commons, size_t index, struct error *error);

/* Takes over a reference to `topology`. */
void station_apply(struct station *station, struct topology *topology);

/* Call between turns after station_apply(), until it says that the topology is in force in full. */
bool station_settle(struct station *station);

/* Takes no more requests and fails those at the servers. Call once every worker's loop has ended;
 * then open every mailbox until all are empty; then free the stations. */
void station_stop(struct station *station);

void station_free(struct station *station);

static inline struct buffer_pool *station_pool(const struct station *station)
{
    return &station->relay->loop.pool;
}
