/* Sends one command to several groups, and answers it once they all have. If any of them is known
 * to be unavailable, none is sent anything. */
#pragma once

#include "common/command/command.h"
#include "proxy/router.h"

/* Gives each group the command with its own keys, each followed by the rest of its step. */
void fanout_by_key(struct router *router, struct request *request, const struct command *command,
                   const struct call *call, const struct key_range *keys);

/* Gives every group the whole command. */
void fanout_to_all(struct router *router, struct request *request, const struct command *command,
                   const struct call *call);
