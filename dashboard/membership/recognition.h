/* Finds out what is at an address that an operator has given: a keyway-server, the server of one,
 * or a stock cluster node. Changes nothing. For a thread that may wait. */
#pragma once

#include "coord/topology.h"
#include "dashboard/nodes/node_status.h"
#include "dashboard/transfer/halt.h"

/* Fills in the server with its node. Of a stock node's status there is only the mode and the
 * timeout. An error begins with "it". */
bool recognition_run(const struct address *address, const struct halt *halt,
                     struct topology_server *server, struct node_status *status,
                     struct error *error);
