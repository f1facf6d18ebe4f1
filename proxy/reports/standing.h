/* What the proxy says when asked what kind of Redis it is: a master with no replicas and with
 * cluster mode off, so that no client goes looking for the servers. Also LASTSAVE. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler standing_handlers[];
