/* Keeps from cluster clients the keys that the server has of other groups' slots, as it has during
 * an atomic move. A proxy sees them all, and sorts them out itself. */
#pragma once

#include "server/port/order.h"

extern const struct rule stray_rules[];

/* Whether this is a keyspace event about such a key. */
bool strays_are_subject(const struct port *port, struct slice channel, struct slice message);
