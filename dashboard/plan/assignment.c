#include "dashboard/plan/assignment.h"

void assignment_init(struct assignment *assignment, const struct topology *topology)
{
    memcpy(assignment->owners, topology->owners, sizeof(assignment->owners));
}

bool assignment_add_moves(const struct assignment *assignment, struct topology *draft)
{
    for (unsigned first = 0; first < SLOT_COUNT; first++) {
        uint16_t from = draft->owners[first], to = assignment->owners[first];
        if (from == to || topology_move_of(draft, first))
            continue;
        if (draft->move_count == TOPOLOGY_MOVE_LIMIT)
            return false;
        uint16_t move = topology_add_move(draft, draft->groups[from].id, draft->groups[to].id);
        for (unsigned slot = first; slot < SLOT_COUNT; slot++) {
            if (draft->owners[slot] == from && assignment->owners[slot] == to &&
                !topology_move_of(draft, slot))
                draft->moving[slot] = move;
        }
    }
    return true;
}

bool assignment_has_taker(const struct topology *topology, const struct topology_group *leaving)
{
    for (size_t i = 0; i < topology->group_count; i++)
        if (&topology->groups[i] != leaving && topology->groups[i].weight > 0)
            return true;
    return false;
}
