/* Plans by a measured load of each slot, such as its bytes. Does no I/O.
 *
 * A slot cannot be split, so those that are heavy beside a group's share are placed first, and stay
 * where they are unless they overload their group by themselves. The light ones then level what
 * is left, in ranges. A plan ends much closer to even than the tolerance that starts one, so
 * planning again moves nothing, even if the loads are measured anew. */
#pragma once

#include "dashboard/plan/assignment.h"

struct slot_loads {
    uint64_t of[SLOT_COUNT];
    double tolerance; /* the part of its share by which a group may be off; above 0 */
    uint64_t trifle;  /* a difference that is never worth a move */
};

/* Changes an assignment of the topology's groups. Some group must have a weight. */
void by_load_balance(struct assignment *assignment, const struct topology *topology,
                     const struct slot_loads *loads);
