/* Accepts clients, and turns them away with an error when they cannot be served. It does that
 * even with no file descriptor left, and never spins. Belongs to the main thread. */
#pragma once

#include <event2/event.h>

#include "common/net/address.h"

/* Redis's words, which client libraries recognise. */
#define LISTENER_FULL "-ERR max number of clients reached\r\n"

struct listener;

/* Takes over `socket` and returns NULL, or returns the RESP error to turn it away with. */
typedef const char *listener_callback(void *context, int socket);

/* Holds the port. Clients queue in the kernel until listener_start(). */
struct listener *listener_new(struct event_base *base, const struct address *address,
                              listener_callback *callback, void *context, struct error *error);

/* May be called again. */
void listener_start(struct listener *listener);

/* Gives up the port, after accepting the clients that are already queued if it had started. */
void listener_free(struct listener *listener);
