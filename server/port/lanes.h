/* The connections to the server that clients share. A lane for each protocol carries plain
 * commands. A side lane beside each carries only what must not queue behind a script, and is kept
 * open because a busy server lets no new connection be set up. */
#pragma once

#include "server/port/order.h"

void lanes_open(struct port *port);

/* Fails their requests, and all later ones. */
void lanes_stop(struct port *port);
void lanes_close(struct port *port);

/* A new connection to the server, as patient as the node is with that. */
struct backend *lanes_connect(struct port *port, struct dialect dialect, enum backend_kind kind);

int64_t lanes_patience_ms(const struct settings *settings);

/* Call when the settings may have changed. */
void lanes_renew_terms(struct port *port);

/* Has those that are not connected try now; or with `abandons`, has all of them start afresh. */
void lanes_reconnect(struct port *port, bool abandons);

/* Takes back the requests that wait for a connection, since the next server may be another. */
void lanes_recall(struct port *port);

static inline bool lanes_are_connected(const struct port *port)
{
    return backend_is_connected(port->lanes[0]);
}

/* The connection that an order takes. It may not be connected. */
static inline struct backend *lanes_choose(const struct order *order)
{
    if (order->caller->line)
        return order->caller->line;
    struct port *port = order->port;
    return (order->flags & RULE_SIDE ? port->side_lanes : port->lanes)[order_protocol(order) - 2];
}
