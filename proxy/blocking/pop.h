/* Commands that wait for data on their keys: list and sorted-set pops, and stream reads. Each is
 * tried first on the shared connection, where it may not wait, so a busy queue's consumers need no
 * connection of their own. */
#pragma once

#include "proxy/routing/invocation.h"

/* For a call that blocks, outside a transaction, whose keys are in `slot`. */
void pop_run(const struct invocation *invocation, unsigned slot);
