/* A node's client port: it looks like that of a Redis Cluster node, and relays what is for this
 * node's slots to the server. */
#pragma once

#include "server/node.h"

/* Fills in how the relay hands clients to the port. Call before the relay is made. */
void port_fill_options(struct node *node, struct relay_options *options);

/* Listens. The node has its relay, its view, its supervisor and its keys. */
struct port *port_new(struct node *node, const struct address *address, struct error *error);

/* Gives up the port and fails what is at the server. The relay's clients are closed next, and then
 * the port is freed. */
void port_stop(struct port *port);
void port_free(struct port *port);

/* Call when the node's mode, `is_server_ready`, or its view of slots, state, role or pause has
 * changed. Waiting commands are judged again; blocked clients and shard subscribers of lost slots
 * are sent away. */
void port_review(struct port *port);

/* The server has been given up for lost. Closes every connection to it, so that nothing that it
 * answers later reaches a client. */
void port_abandon_server(struct port *port);

/* Whether every write that was sent to the server before now has been answered, or is blocked.
 * While the view pauses writes, poll this. */
bool port_is_drained(struct port *port);

/* A message from the bus, for this node's subscribers. */
void port_deliver(struct port *port, struct slice channel, struct slice message, bool is_sharded);
