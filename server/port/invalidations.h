/* Client-side caching. The server does the tracking, on the client's line. Clients know each other
 * by the node's ids, so one that invalidations are redirected to is stood for at the server by a
 * connection of its own, its collector. */
#pragma once

#include "server/port/order.h"

extern const struct rule invalidation_rules[];

/* The push handlers of a line and of a collector. The context is the caller. */
void invalidations_pass_on(void *context, struct rope *push);
void invalidations_collect(void *context, struct rope *push);
