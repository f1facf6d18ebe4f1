/* Marks the place in a promoted server's messages at which it stops repeating its former master's.
 * Each connection to it publishes a herald before it carries any command. A worker that has
 * subscribed there ahead of a planned failover thus hears every message once, however late it
 * learns of the commit. */
#pragma once

#include "common/resp/reply.h"
#include "proxy/relay/relay.h"

/* As the relay's `herald`. Its context is a station. */
void herald_encode(void *context, uint64_t epoch, struct rope *greeting);

/* Whether the push is a herald. If so, the promotion is in the epoch that it gives. */
bool herald_read(struct reply push, uint64_t *epoch);
