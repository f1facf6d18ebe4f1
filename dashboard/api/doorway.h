/* The connections to the dashboard's HTTP port: how many there may be, how large and how slow a
 * request may be, and the refusal, in JSON, of one that never becomes whole. Belongs to one event
 * loop. */
#pragma once

#include <event2/http.h>

struct doorway;

/* A whole request has arrived, and must be answered. */
typedef void doorway_callback(void *context, struct evhttp_request *request);

/* Takes over the listening socket. `body_limit` is in bytes. */
struct doorway *doorway_new(struct event_base *base, int listener, int64_t body_limit,
                            doorway_callback *callback, void *context);

void doorway_free(struct doorway *doorway);
