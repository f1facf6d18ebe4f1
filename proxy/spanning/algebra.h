/* Commands that compute from keys of several slots. The owner of one slot, the runner, is sent
 * copies of the other keys and runs the command on them in one transaction, so the result and the
 * errors are Redis's own. */
#pragma once

#include "proxy/routing/invocation.h"

/* Runs in the slot that holds most of the input. */
void algebra_read(const struct invocation *invocation);

/* Runs in the slot of the first key, which is the destination. */
void algebra_store(const struct invocation *invocation);
