/* Sends a request that was routed by an older topology, and has reached no server, to where its aim
 * (routing/aim.h) now lies. Given a connection's requests in order, it keeps the order of each
 * key's. */
#pragma once

#include "proxy/station.h"

struct batches;

/* As the relay's `recall`. */
bool detour_recall(struct station *station, struct backend *backend, struct request *request,
                   struct rope *commands);

/* For a request that is aimed at a slot or at keys. Takes its commands, and with `batches` puts
 * them in those rather than on a connection. */
void detour_follow_keys(struct station *station, struct request *request, struct rope *commands,
                        struct dialect dialect, struct batches *batches);
