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
