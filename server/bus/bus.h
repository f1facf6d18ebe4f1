/* The cluster bus: carries out what the gossip decides, with sockets, a timer and nodes.conf. */
#pragma once

#include "server/node.h"

/* Sends a message to every other node, or if it is sharded to those of this group. */
void bus_publish(struct bus *bus, struct slice channel, struct slice message, bool is_sharded);
