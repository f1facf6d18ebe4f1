/* The topology's open moves, and the traces that committed ones leave. */
#include "coord/topology.h"

#include <inttypes.h>
#include <sys/param.h>

#include "common/memory.h"

uint16_t topology_add_move(struct topology *draft, int from, int to)
{
    draft->moves = memory_resize(draft->moves, draft->move_count + 1, sizeof(*draft->moves));
    draft->moves[draft->move_count] = (struct topology_move){.id = ++draft->last_move,
                                                             .from = from,
                                                             .to = to,
                                                             .step = MOVE_WAITING,
                                                             .since = draft->epoch + 1};
    return (uint16_t)draft->move_count++;
}

/* One slot's term in the checksum of the owners. */
static uint32_t term_of(unsigned slot, int owner)
{
    uint64_t term = ((uint64_t)owner * SLOT_COUNT + slot) * 0x9e3779b97f4a7c15;
    return (uint32_t)((term ^ term >> 29) * 0xbf58476d1ce4e5b9 >> 32);
}

void topology_summarise(struct topology *topology)
{
    for (size_t i = 0; i < topology->group_count; i++) {
        topology->groups[i].has_slots = false;
        topology->groups[i].least_age = TOPOLOGY_OLDEST;
    }
    topology->lineage = topology->drift;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        struct topology_group *group = &topology->groups[topology->owners[slot]];
        group->has_slots = true;
        group->least_age = MIN(group->least_age, topology->ages[slot]);
        topology->lineage ^= term_of(slot, group->id);
    }
}

static bool has_commit(const struct topology *draft)
{
    for (size_t i = 0; i < draft->move_count; i++)
        if (draft->moves[i].step == MOVE_CLEANING && draft->moves[i].since > draft->epoch)
            return true;
    return false;
}

static void commit(struct topology *draft, const struct topology_move *move)
{
    bool is_first = !has_commit(draft);
    draft->commits += is_first;
    uint16_t target = (uint16_t)(topology_find_group(draft, move->to) - draft->groups);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (topology_move_of(draft, slot) == move) {
            draft->drift ^=
                term_of(slot, draft->groups[draft->owners[slot]].id) ^ term_of(slot, move->to);
            draft->owners[slot] = target;
            draft->ages[slot] = 0;
        } else if (is_first && draft->ages[slot] < TOPOLOGY_OLDEST) {
            draft->ages[slot]++;
        }
    }
    topology_summarise(draft);
}

void topology_set_step(struct topology *draft, struct topology_move *move, enum move_step step)
{
    if (step == MOVE_CLEANING)
        commit(draft, move);
    move->step = step;
    move->since = draft->epoch + 1;
    move->failure[0] = '\0';
    if (step == MOVE_HOLDING)
        topology_find_group(draft, move->from)->fence = move->since;
}

void topology_abandon_move(struct topology *draft, struct topology_move *move, const char *failure)
{
    if (move->step == MOVE_WAITING) {
        topology_remove_move(draft, move);
    } else if (move->step == MOVE_COPYING || move->step == MOVE_HOLDING) {
        topology_set_step(draft, move, MOVE_UNDOING);
        topology_note_failure(move->failure, failure);
    }
}

void topology_remove_move(struct topology *draft, const struct topology_move *move)
{
    size_t index = move - draft->moves;
    memmove(&draft->moves[index], move + 1, (--draft->move_count - index) * sizeof(*move));
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (draft->moving[slot] == index)
            draft->moving[slot] = TOPOLOGY_NO_MOVE;
        else if (draft->moving[slot] != TOPOLOGY_NO_MOVE && draft->moving[slot] > index)
            draft->moving[slot]--;
    }
}

struct topology_move *topology_find_move(const struct topology *topology, uint64_t id)
{
    for (size_t i = 0; i < topology->move_count; i++)
        if (topology->moves[i].id == id)
            return &topology->moves[i];
    return NULL;
}

bool topology_leaves_copies(const struct topology_move *move, int group_id)
{
    return move && move->step != MOVE_WAITING && !move->is_by_key &&
           group_id == (move->step == MOVE_CLEANING ? move->from : move->to);
}

bool topology_has_copies(const struct topology *topology, int group_id)
{
    for (size_t i = 0; i < topology->move_count; i++)
        if (topology_leaves_copies(&topology->moves[i], group_id))
            return true;
    return false;
}

bool topology_validate_moves(const struct topology *topology, struct error *error)
{
    for (size_t i = 0; i < topology->move_count; i++) {
        const struct topology_move *move = &topology->moves[i];
        if (i > 0 && move->id <= move[-1].id)
            return error_set(error, "move %" PRIu64 ": list moves once each, in order of id",
                             move->id);
        if (move->from == move->to || !topology_find_group(topology, move->from) ||
            !topology_find_group(topology, move->to))
            return error_set(
                error, "move %" PRIu64 ": \"from\" and \"to\" must be two of the groups", move->id);
    }
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        const struct topology_move *move = topology_move_of(topology, slot);
        if (!move)
            continue;
        int owner = move->step == MOVE_CLEANING ? move->to : move->from;
        if (topology->groups[topology->owners[slot]].id != owner)
            return error_set(error, "move %" PRIu64 " is %s, so group %d must own slot %u",
                             move->id, topology_step_name(move->step), owner, slot);
    }
    return true;
}

const char *topology_step_name(enum move_step step)
{
    static const char *const names[] = {
        [MOVE_WAITING] = "waiting",   [MOVE_COPYING] = "copying", [MOVE_HOLDING] = "holding",
        [MOVE_CLEANING] = "cleaning", [MOVE_UNDOING] = "undoing",
    };
    return names[step];
}
