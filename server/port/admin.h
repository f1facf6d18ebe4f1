/* The commands that concern the node as a whole, which the port hands to its other parts. */
#pragma once

#include "server/port/order.h"

extern const struct rule admin_rules[];

/* Fills in an order whose call is KEYWAY, which is in no table. */
void admin_describe_control(struct order *order);
