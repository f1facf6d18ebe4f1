/* WAIT: asks each group that the client has written to, and answers with the lowest count. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler wait_handlers[];

/* Call before the router is given `next`. A client that has written to a group has also written to
 * those that are given its slots. If a failover may have lost its writes, its next WAIT says so. */
void wait_follow_writes(struct station *station, const struct topology *next);
