/* Runs a piece of work that waits on sockets on a thread of its own, and tells the event loop when
 * it has ended. Belongs to that loop, which leaves the work's data alone meanwhile. */
#pragma once

#include <event2/event.h>

#include "dashboard/transfer/halt.h"

struct mission;

typedef bool mission_work(void *context, const struct halt *halt, struct error *error);

/* `failure` is NULL, or lasts until the mission is freed, which this may do. */
typedef void mission_callback(void *context, const char *failure);

/* Calls back once unless freed, and never before this returns. */
struct mission *mission_start(struct event_base *base, mission_work *work,
                              mission_callback *callback, void *context);

/* Halts the work and waits for it. Accepts NULL. The argument's type suits exchange_own(). */
void mission_free(void *owned);
