/* Requests to stop: Ctrl-C, SIGTERM and SIGHUP. Once deferred they are noticed only in the waits
 * below, so no step is cut short. */
#pragma once

#include <stdint.h>

#include "common/error.h"

void interrupt_defer(void);

/* Sleeps for up to `ms`. True if a request to stop came, then or before; each is reported once. */
bool interrupt_wait(int64_t ms);

/* The short sleep between two looks at a condition. False if a request to stop came. */
bool interrupt_pause(struct error *error);

/* Whether any wait has reported a request. */
bool interrupt_seen(void);
