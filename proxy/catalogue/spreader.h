/* On one Redis, EVAL leaves its script loaded, and client libraries count on that: they send a body
 * once and its hash ever after, with any key. So a body that a worker has not seen is loaded on
 * every group, and noted. The spreader is its memory of bodies. Belongs to that worker. */
#pragma once

#include "proxy/routing/invocation.h"

struct spreader;

struct spreader *spreader_new(struct station *station);

/* The station's back ends must have been stopped. */
void spreader_free(struct spreader *spreader);

/* Call before forwarding a command of COMMAND_RAW_ERRORS to a group. Sends what this command or the
 * client's next may need, and waits for nothing. */
void spreader_see(const struct invocation *invocation, size_t group);
