/* The cluster bus: carries out what the node's gossip decides, with sockets, a timer and
 * nodes.conf. */
#pragma once

#include "server/gossip/gossip.h"
#include "server/node.h"

/* Reads nodes.conf, makes the node's gossip and its view, and holds the bus port. */
struct bus *bus_new(struct node *node, struct error *error);

void bus_free(struct bus *bus);

/* Takes in the node's mode and settings: the bus is off in proxied mode, and once the node stops.
 */
void bus_configure(struct bus *bus);

/* Returns the gossip, with its time set, for a command. Call bus_settle() after changing it. */
struct gossip *bus_gossip(struct bus *bus);

/* Carries out the gossip's actions. When this returns, its changes are on disk. */
void bus_settle(struct bus *bus);

void bus_report_server(struct bus *bus, const struct server_report *report);

/* Sends a message to every other node, or if it is sharded to those of this group. */
void bus_publish(struct bus *bus, struct slice channel, struct slice message, bool is_sharded);

/* How many links have been closed for cluster-link-sendbuf-limit. */
uint64_t bus_overflow_count(const struct bus *bus);
