/* Gets an invalidation to the client that is to have it: the tracking client, or the one that it
 * has named with REDIRECT, which may be another worker's. */
#pragma once

#include "proxy/pubsub/tracker.h"

/* Makes a client of this worker one that invalidations can be redirected to. False if there is no
 * such client. */
bool invalidation_add_target(struct station *station, uint64_t id);

/* Call when a client closes. */
void invalidation_remove_target(struct station *station, struct client *client);

/* `keys` holds a RESP array, and is emptied; NULL stands for all keys. */
void invalidation_send(struct station *station, struct tracking *tracking, struct rope *keys);

/* Call when letters to this worker have been lost. */
void invalidation_note_loss(struct station *station);
