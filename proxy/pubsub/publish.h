/* PUBLISH, SPUBLISH and PUBSUB. A message is published on one master: the owner of the channel's
 * slot, or in a whole database its home, where it keeps its place among that database's commands.
 */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler publish_handlers[];

/* If the shard channel is reserved, answers with an error and returns true. */
bool publish_refuses_channel(const struct invocation *invocation, struct slice channel);
