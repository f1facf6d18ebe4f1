/* SUBSCRIBE, UNSUBSCRIBE and their kin, and PING, which has a meaning of its own for a client that
 * gets pushes: it is answered after all those that the servers had sent before it. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler subscribe_handlers[];

/* For a PING of valid arity from a client that listens. */
void subscribe_answer_ping(const struct invocation *invocation);
