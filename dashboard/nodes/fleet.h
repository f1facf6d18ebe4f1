/* Watches the topology's nodes, and any other that it is asked about. While this dashboard leads,
 * it gives the topology's nodes their mode and settings. Belongs to one event loop. */
#pragma once

#include "common/net/dialer.h"
#include "dashboard/nodes/orders.h"

struct fleet;

/* Some node's view is new. */
typedef void fleet_callback(void *context);

struct fleet *fleet_new(struct event_base *base, struct dialer *dialer, fleet_callback *callback,
                        void *context);
void fleet_free(struct fleet *fleet);

/* Retains the topology. A new step of a switch begins with CLEARANCE_NONE. */
void fleet_set_topology(struct fleet *fleet, struct topology *topology);

void fleet_set_leading(struct fleet *fleet, bool leading);

/* `table` is copied, and may be NULL if none is to be given. */
void fleet_set_clearance(struct fleet *fleet, enum clearance clearance, const char *table);

/* The view of a node of the topology lasts for as long as that lists it. Any other node is watched
 * from now until it has not been asked about for a few seconds, and its view lasts until the loop
 * turns. NULL for port 0, and if too many such nodes are watched. There must be a topology. */
struct node_view *fleet_view(struct fleet *fleet, const struct address *node);

/* Has every node checked at once. */
void fleet_hurry(struct fleet *fleet);
