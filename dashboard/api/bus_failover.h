/* POST /api/v1/groups/ID/failover, as far as it differs in native mode. */
#pragma once

#include "dashboard/api/exchange.h"

struct failover_wish {
    int64_t made_ms;
    int group;
    struct address from, to; /* each may be empty */
    bool is_forced;
};

/* Answers once the topology has the new master. `wish->to`, if given, is a replica in the group. */
void bus_failover_start(struct exchange *exchange, const struct failover_wish *wish);
