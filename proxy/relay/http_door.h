/* The two ways by which HTTP reaches a process's endpoint (common/metrics/endpoint.h). */
#pragma once

#include "common/metrics/endpoint.h"
#include "common/settings/settings.h"
#include "proxy/relay/client.h"
#include "proxy/relay/listener.h"

/* For a call that http_guard_trips() on. If it begins a request for one of the endpoint's routes,
 * the connection goes there with all its input, the client is closed, and this returns true. So
 * nothing that follows a request line is ever run as a command. */
bool http_door_take(struct client *client, const struct call *call);

/* Listens on `metrics-port`, on the endpoint's loop. `*listener` is NULL if that is not set. */
bool http_door_listen(struct event_base *base, const struct settings *settings,
                      struct endpoint *endpoint, struct listener **listener, struct error *error);
