/* The commands on a database as a whole: DBSIZE, FLUSHDB and SWAPDB. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler database_handlers[];

/* If the call is a SWAPDB that must not be queued in a transaction, refuses it and returns true. */
bool databases_refuse_to_queue(const struct invocation *invocation);

/* If the client's database is whole, passes the call on to its home and returns true. */
bool databases_forward_if_whole(const struct invocation *invocation);
