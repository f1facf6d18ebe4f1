/* Sends one command to several groups, and answers it once they all have. If any of them is known
 * to be unavailable, none is sent anything. */
#pragma once

#include "proxy/routing/invocation.h"

/* Gives each group the command with its own keys, each followed by the rest of its step. */
void fanout_by_key(const struct invocation *invocation);

/* Gives every group the whole command. */
void fanout_to_all(const struct invocation *invocation);
