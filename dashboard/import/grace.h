/* Keeps the cluster from expiring a copy whose deadline the source has extended in a write that is
 * still on its way. No copy expires before the grace ends, and real expiries arrive as deletions.
 * Unlike a move's bias, a grace runs out by itself: clients see these keys, and nobody would mend
 * them after a crash. A zeroed grace changes no deadline. */
#pragma once

#include "dashboard/import/inventory.h"
#include "dashboard/import/outlet.h"

struct grace {
    int64_t length_ms;             /* from each renewal */
    int64_t end_ms, former_end_ms; /* the cluster's Unix time */
};

void grace_init(struct grace *grace, int64_t length_ms, int64_t now_ms);

/* Notes a key's true deadline, and returns the one to give its copy. */
int64_t grace_apply(const struct grace *grace, struct inventory_entry *entry, int64_t deadline_ms);

bool grace_is_due(const struct grace *grace, int64_t now_ms);

/* Fails if it has run out, or nearly, as the servers' clocks may differ. */
bool grace_check(const struct grace *grace, int64_t now_ms, struct error *error);

bool grace_renew(struct grace *grace, int64_t now_ms, struct inventory *inventory,
                 struct outlet *outlet, struct error *error);

/* Gives the copies their true deadlines. It may be repeated, and leaves alone a deadline that a
 * client has set. */
bool grace_end(const struct grace *grace, struct inventory *inventory, struct outlet *outlet,
               struct error *error);
