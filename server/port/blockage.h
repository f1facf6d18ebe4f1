/* Commands that wait at the server, on their client's line. A wait is ended with CLIENT UNBLOCK,
 * which cannot lose an item as closing the line could. */
#pragma once

#include "server/port/order.h"

extern const struct rule blockage_rules[];

/* The `adjust` of a command that may block. */
void blockage_adjust(struct order *order);

/* For a command that does. */
void blockage_apply(struct order *order);

/* Sends away those who wait on a slot that is no longer served here. */
void blockage_review(struct port *port);

/* Whether all that the caller has at the server is a command that waits there. */
bool blockage_is_parked(const struct caller *caller);
