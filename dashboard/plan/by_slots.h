/* Plans by counts of slots. No group both gives and takes, so no plan with the same result moves
 * fewer. Each function changes an assignment of the topology's groups, and does no I/O. */
#pragma once

#include "dashboard/plan/assignment.h"

/* Gives each group its share by weight, rounded up or down as moves least. Some group must have a
 * weight. */
void by_slots_balance(struct assignment *assignment, const struct topology *topology);

/* Shares out one group's slots, to those that are furthest below their share, and moves no others.
 * Some other group must have a weight. */
void by_slots_drain(struct assignment *assignment, const struct topology *topology, size_t group);
