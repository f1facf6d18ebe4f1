/* The time that a blocking command has left when its wait begins again. For a command of the table
 * whose timeout a server has accepted. */
#pragma once

#include "proxy/routing/invocation.h"

/* Appends the call with that time for its timeout. */
void remainder_encode(const struct invocation *invocation, int64_t began_ms, struct rope *output);

bool remainder_is_spent(const struct invocation *invocation, int64_t began_ms);
