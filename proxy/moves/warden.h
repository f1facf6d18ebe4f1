/* Sees to it that no dashboard's failure holds slots for long: cancels each hold that the proxy has
 * seen for HOLD_LIMIT_MS, by compare-and-set, and tries until the store says how it has ended.
 * Belongs to the main thread. */
#pragma once

#include "coord/follower.h"

struct warden;

struct warden *warden_new(struct store *store, struct follower *follower);

/* Call before follower_free(). */
void warden_free(struct warden *warden);

void warden_give_topology(struct warden *warden, const struct topology *topology);

/* Reads the store without waiting to hear of a change, and offers the follower what it has. */
void warden_look(struct warden *warden);
