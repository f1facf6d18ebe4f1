/* Commands that compute from keys of several slots. The owner of one slot, the runner, is sent
 * copies of the other keys and runs the command on them in one transaction, so the result and the
 * errors are Redis's own. */
#pragma once

#include "proxy/routing/job.h"

/* Runs in the slot that holds most of the input. */
void algebra_read(const struct invocation *invocation);

/* The same, as a step of a job from carrier_start(), whose state it releases and replaces. */
void algebra_take_over(struct job *job);

/* Runs in the slot of the first key, which is the destination. */
void algebra_store(const struct invocation *invocation);
