/* Arming libevent's events with a time in milliseconds. */
#pragma once

#include <event2/event.h>
#include <stdbool.h>

#include "common/clock.h"

/* Makes the event pending, to fire after `ms` at the latest; this replaces an earlier time. Returns
 * false if libevent cannot watch it. */
static inline bool timer_start(struct event *event, int64_t ms)
{
    struct timeval delay = clock_interval(ms);
    return event_add(event, &delay) == 0;
}
