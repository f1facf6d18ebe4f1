/* Requests that the server has not run, because it died or lost its role. Each waits until the node
 * knows where its slot is served, and is then redirected or sent again. No other command goes to
 * the server meanwhile, so none overtakes them. */
#pragma once

#include "server/port/caller.h"

/* The request's `aim` is its slot. `commands` are emptied, to be sent on `lane` if the slot stays.
 * With NULL for both it then gets TRYAGAIN; or if it `was_lost`, its client is closed. */
void castaways_add(struct port *port, struct request *request, struct backend *lane,
                   struct rope *commands);

void castaways_review(struct port *port);

/* How long a command waits for the node to have a server again. */
int64_t castaways_limit_ms(const struct port *port);

#define CASTAWAY_OVERDUE                                                                           \
    "CLUSTERDOWN The node's server is not available and no replica has taken over; the command "   \
    "was not run"
