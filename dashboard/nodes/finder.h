/* In proxied mode, finds each server's node by the mark on the server, has the node confirm it, and
 * while this dashboard leads records it in the topology. Belongs to the store's event loop. */
#pragma once

#include "dashboard/office.h"

struct finder;

struct finder *finder_new(const struct office *office);

/* Free the editor before the loop turns. */
void finder_free(struct finder *finder);

/* The topology or the lead has changed. */
void finder_wake(struct finder *finder);
