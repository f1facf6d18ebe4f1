/* Sends again the requests that cluster nodes have turned back without running them, until a node
 * runs them or the router's patience is used up. Belongs to one worker.
 *
 * A client with such a request is held, and has a line, which any of its other requests joins when
 * it is turned back or recalled. The line sends a slot's requests one at a time, so they keep their
 * order however often they are turned back. tangle.h sees to it that a later request for the same
 * key is turned back too. That cannot be had when a node begins to serve between the two, and then
 * the earlier one fails rather than run late. */
#pragma once

#include "proxy/relay/redirect.h"
#include "proxy/relay/sieve.h"
#include "proxy/station.h"

struct replay *replay_new(struct station *station);

/* Fails what waits. Call after router_stop(). */
void replay_stop(struct replay *replay);

void replay_free(struct replay *replay);

/* As the relay's `sift`. */
bool replay_sift(struct replay *replay, struct backend *backend, struct request *request,
                 const struct sieve *sieve, struct rope *commands);

/* Is shown each recalled request first, and returns whether it has taken it. */
bool replay_recall(struct replay *replay, struct backend *backend, struct request *request,
                   struct rope *commands);

/* Call when the router has a new topology. */
void replay_wake(struct replay *replay);

bool replay_is_idle(const struct replay *replay);
