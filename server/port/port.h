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

/* Has the commands on these slots wait, and those that may touch any slot; NULL lets them go on.
 * The set is copied. */
void port_hold_slots(struct port *port, const struct slot_bitmap *slots);

/* Whether every command that was sent to the server before the view paused writes, or before slots
 * were held, has been answered or is blocked. Poll this meanwhile. */
bool port_is_drained(struct port *port);

/* Marks the commands that have been sent to the server so far. */
uint64_t port_mark(struct port *port);

/* Whether each has been answered, has failed or is blocked. A later mark may delay this. */
bool port_has_passed(struct port *port, uint64_t mark);

/* A message from the bus, for this node's subscribers. */
void port_deliver(struct port *port, struct slice channel, struct slice message, bool is_sharded);
