/* What a topology says of how a worker is to treat each master. */
#pragma once

#include "coord/topology.h"
#include "proxy/routing/master.h"

/* For the master of the group at this index. Call master_brief() before the turn goes on. */
void terms_set(struct master *master, const struct topology *topology, size_t index);

/* How long a request may wait for a failover. */
int64_t terms_patience_ms(const struct relay *relay, const struct topology *topology);

/* Replicas count, since any may be promoted. */
bool terms_has_stock(const struct topology *topology);
