/* Bounds the time that one turn of the loop gives to the commands which the node runs itself. Some
 * take long, many clients can be released at once, and the same thread answers the bus. */
#pragma once

#include "server/port/order.h"

void ration_init(struct port *port);
void ration_clear(struct port *port);

/* Runs the order's handler, and counts the time. */
void ration_run(const struct order *order);

bool ration_is_spent(const struct port *port);

/* Stalls the caller until a later turn. Callers go on in the order in which they were deferred. */
void ration_defer(struct caller *caller);
