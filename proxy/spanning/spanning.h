/* Commands whose keys are in several slots and that no group can run by itself, under
 * `cross-slot split`. They take several steps, so they are never part of a transaction. */
#pragma once

#include "proxy/routing/invocation.h"

bool spanning_covers(const struct command *command);

/* For a call that is PLACED_SPANNING. */
void spanning_run(const struct invocation *invocation);
