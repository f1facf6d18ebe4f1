/* Puts back what a blocking pop has taken for a client that has gone. A server cancels a wait the
 * moment that its client leaves; behind a proxy it hears of that a little later, and an item may
 * come in between. */
#pragma once

#include "common/resp/reply.h"
#include "proxy/routing/invocation.h"

/* `taken` is the reply to the call, whose keys are in `slot`. False if there is nothing to put
 * back: a stream keeps its entries, and of a module's command nothing is known. */
bool refund_send(const struct invocation *invocation, unsigned slot, struct reply taken);
