/* XREAD's `$` means where a stream ends when the command arrives. A wait may begin later, or begin
 * again on another server, so `$` is replaced by the id of the last entry. */
#pragma once

#include "proxy/routing/invocation.h"

/* Appends a question for each `$` of the call, and returns how many. */
uint32_t stream_ends_ask(const struct invocation *invocation, struct rope *output);

/* Rewrites `call`, which came from call_copy() and is the invocation's, by the answers. */
void stream_ends_pin(const struct invocation *invocation, struct call *call, struct slice answers);
