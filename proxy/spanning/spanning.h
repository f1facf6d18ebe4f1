/* Commands whose keys are in several slots and that no group can run by itself, under
 * `cross-slot split`. They take several steps, so they are never part of a transaction. */
#pragma once

#include "proxy/routing/invocation.h"

/* In the name of every key that the proxy makes on a server for its own use. */
#define SPANNING_SCRATCH_MARK ":keyway-scratch:"

bool spanning_covers(const struct command *command);

/* For a call that is PLACED_SPANNING. */
void spanning_run(const struct invocation *invocation);
