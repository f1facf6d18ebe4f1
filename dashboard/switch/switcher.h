/* While this dashboard leads, carries out what pilot.h decides about a switch of mode. Belongs to
 * the store's event loop. */
#pragma once

#include "dashboard/office.h"

struct switcher;

struct switcher *switcher_new(const struct office *office);

/* Free the editor before the loop turns. */
void switcher_free(struct switcher *switcher);

/* Call when the office has a new topology. */
void switcher_follow_topology(struct switcher *switcher);

/* Call at each change of term. */
void switcher_follow_lead(struct switcher *switcher);

/* A node's view is new. */
void switcher_wake(struct switcher *switcher);

/* What the switch waits for; or empty. */
const char *switcher_detail(const struct switcher *switcher);
