/* Keeps a process supplied with the newest valid topology from the store. While the store is
 * away, or holds something unusable, it logs that once and the process keeps what it has.
 * Belongs to the store's event loop. */
#pragma once

#include "coord/store.h"
#include "coord/topology.h"

struct follower;

/* Called for the first topology and each later epoch, never before follower_new() returns.
 * The callee retains `topology` if it keeps it. */
typedef void follower_callback(void *context, struct topology *topology);

struct follower *follower_new(struct store *store, follower_callback *callback, void *context);

/* Call before store_close(). */
void follower_free(struct follower *follower);

/* Why what the store held at the last look was not used, or NULL if it was. */
const char *follower_problem(const struct follower *follower);

/* The topology in a store_get()'s result, if it is valid and may come after the current one;
 * otherwise NULL. The caller releases it. */
struct topology *follower_examine(const struct follower *follower,
                                  const struct store_result *result, struct error *error);

/* Takes a topology that this process has just stored, without waiting to read it back. Calls
 * back before it returns, if the epoch is new. */
void follower_offer(struct follower *follower, struct topology *topology);
