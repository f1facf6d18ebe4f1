/* Who is to own each slot, and the moves that bring it about. */
#pragma once

#include "coord/topology.h"

struct assignment {
    uint16_t owners[SLOT_COUNT]; /* indexes into a topology's groups */
};

/* As the slots are owned now. */
void assignment_init(struct assignment *assignment, const struct topology *topology);

/* Adds a waiting move for each pair of groups between which slots change hands. Slots that are in
 * a move already are left to it, and so are those that TOPOLOGY_MOVE_LIMIT leaves no room for: the
 * result is false if there were any of the latter. */
bool assignment_add_moves(const struct assignment *assignment, struct topology *draft);

/* Whether some group has a weight, apart from `leaving`, which may be NULL. */
bool assignment_has_taker(const struct topology *topology, const struct topology_group *leaving);
