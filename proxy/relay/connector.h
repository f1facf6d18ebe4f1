/* Gets a connection to one server that is ready for requests: dials, gives the proxy's name, and
 * checks that the server has loaded its data and is a master. After a failure it tries again, ever
 * less often. */
#pragma once

#include "proxy/relay/relay.h"

struct connector;

struct connector_handlers {
    /* Takes over the socket; returns false to have another. */
    bool (*connected)(void *context, int socket);
    /* One attempt has failed. */
    void (*failed)(void *context, const char *failure);
};

/* `address` must outlive the connector. */
struct connector *connector_new(struct relay *relay, const struct address *address,
                                const struct connector_handlers *handlers, void *context);

void connector_free(struct connector *connector);

/* Call when there is no connection. Never calls a handler before it returns. */
void connector_start(struct connector *connector);
