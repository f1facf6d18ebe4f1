/* A thread with its own loop, clients and back ends. These functions are for the main thread,
 * which talks to a worker through a pipe, so that a worker sees its orders in the order given. */
#pragma once

#include "proxy/station.h"

struct worker;

/* Runs a station, which must outlive the worker. It adds to the commons' `news` when its epoch
 * changes and when it has ended. */
struct worker *worker_start(struct station *station, struct error *error);

/* Ends the thread and frees the worker. The station is then the caller's to stop. */
void worker_stop(struct worker *worker);

void worker_give_topology(struct worker *worker, struct board *board);

/* Hands over a connected socket. Not before the first topology, nor after worker_drain(). */
void worker_give_client(struct worker *worker, int socket);

/* As relay_drain() and relay_finish(). The worker ends when its last client has gone. */
void worker_drain(struct worker *worker);
void worker_finish(struct worker *worker);

size_t worker_client_count(const struct worker *worker);

/* The newest epoch that the worker has applied in full; 0 before the first. */
uint64_t worker_epoch(const struct worker *worker);

bool worker_has_ended(const struct worker *worker);
