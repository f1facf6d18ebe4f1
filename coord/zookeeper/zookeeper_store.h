/* The store for several machines: nodes in ZooKeeper. docs/zookeeper.md has their layout. The loop
 * waits for ZooKeeper only when the store is closed. */
#pragma once

#include "coord/store.h"

/* Fails for wrong settings, but not because ZooKeeper is away. */
struct store *zookeeper_store_open(struct event_base *base, const struct settings *settings,
                                   struct error *error);
