/* Sends one command to several groups, and answers it once they all have. If any of them is known
 * to be unavailable, none is sent anything. */
#pragma once

#include "proxy/routing/invocation.h"

/* Gives each group the command with its own keys, each followed by the rest of its step; or each
 * slot, where a node would refuse more. */
void fanout_by_key(const struct invocation *invocation);

/* Takes a part that is aimed at one slot, and empties `command`. It must not answer it yet. */
typedef void fanout_sink(void *context, struct request *part, struct rope *command);

/* Divides the command by slot, and sends nothing. Not for XREAD. */
void fanout_by_slot_into(const struct invocation *invocation, fanout_sink *sink, void *context);

/* Gives every group the whole command. */
void fanout_to_all(const struct invocation *invocation);
