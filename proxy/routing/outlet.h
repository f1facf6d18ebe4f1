/* Where a command's bytes for one group go: to a shared back end, to a replica or, while EXEC
 * gathers its commands, into that group's part of the transaction. Valid until the handler returns.
 */
#pragma once

#include "proxy/routing/invocation.h"

struct outlet {
    struct rope *output; /* append the request here, then submit it */
    struct backend *backend;
    struct batch *batch;
    struct replica_lane *lane;
    struct station *station; /* with a lane */
};

/* If the group takes no requests at present, answers `request` with the reason and returns false.
 * An outlet that is not used needs no closing. */
bool outlet_open(struct outlet *outlet, const struct invocation *invocation, size_t group,
                 int database, struct request *request);

void outlet_submit(const struct outlet *outlet, struct request *request);

/* Passes the call on as it is, and has the group's reply answer it. */
void outlet_forward(const struct invocation *invocation, size_t group);
