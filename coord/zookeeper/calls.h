/* Carries out a store's calls in ZooKeeper, one at a time. A call that is cut off is sent again on
 * the next connection, until its time is up. */
#pragma once

#include "coord/zookeeper/election.h"

struct zookeeper_calls;

struct zookeeper_calls *zookeeper_calls_new(struct store *store, struct zookeeper_session *session,
                                            struct zookeeper_election *election);
void zookeeper_calls_free(struct zookeeper_calls *calls);

/* There is a new call, or a new connection. */
void zookeeper_calls_wake(struct zookeeper_calls *calls);
