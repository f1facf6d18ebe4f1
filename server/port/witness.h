/* MONITOR. The node shows its own clients' commands, since the server sees neither their addresses
 * nor what the node answers. */
#pragma once

#include "server/port/order.h"

extern const struct rule witness_rules[];

/* For an order that is about to run. */
void witness_show(const struct order *order);

/* Does nothing if it is not monitoring. */
void witness_leave(struct caller *caller);
