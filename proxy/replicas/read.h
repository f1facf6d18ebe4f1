/* A read on its way through a replica. Its bytes are kept, and unless the replica gives a reply
 * that can be trusted and is no error, the master is asked instead. A hold awaits both. */
#pragma once

#include "proxy/station.h"

/* Sends the command in the lane's `draft`, and answers `request`, which is aimed at its keys. */
void read_submit(struct station *station, struct replica_lane *lane, struct request *request);
