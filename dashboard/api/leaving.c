/* DELETE /api/v1/groups/ID and DELETE /api/v1/servers/HOST:PORT. */
#include <inttypes.h>

#include "dashboard/api/amendment.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/input.h"
#include "dashboard/api/move_list.h"
#include "dashboard/api/parting.h"
#include "dashboard/membership/seat.h"
#include "dashboard/plan/by_slots.h"

struct leaving {
    int group;
    struct address server;
};

static enum edit_outcome remove_server(struct amendment *amendment)
{
    const struct leaving *leaving = amendment->exchange->state;
    struct seat seat = seat_find(amendment->draft, &leaving->server);
    struct topology_group *group = seat.group;
    if (!group)
        return amendment_refuse(
            amendment, HTTP_NOTFOUND,
            "%s is in no group; name it as the status does, if it is listed there",
            leaving->server.text);
    if (seat.index == 0)
        return amendment_refuse(
            amendment, HTTP_CONFLICT,
            "%s is the master of group %d; only a replica or a whole group can be "
            "removed",
            leaving->server.text, group->id);
    struct topology_server *server = &group->servers[seat.index];
    parting_arrange(amendment, server, 1, false);
    memmove(server, server + 1, (--group->server_count - seat.index) * sizeof(*server));
    return amendment_made(amendment, "removes replica %s from group %d", leaving->server.text,
                          group->id);
}

void handle_server_delete(struct exchange *exchange)
{
    struct leaving *leaving = exchange_new_state(exchange, sizeof(*leaving));
    struct error error;
    if (!address_parse(&leaving->server, exchange->argument, &error)) {
        exchange_fail(exchange, HTTP_BADREQUEST, "%s", error.text);
        return;
    }
    seat_name_server(exchange->dashboard->topology, &leaving->server);
    amendment_submit(exchange, remove_server);
}

static bool is_dead(const struct dashboard *dashboard, int id)
{
    const struct topology_group *group = topology_find_group(dashboard->topology, id);
    if (!group)
        return false;
    const struct server_view *view =
        health_view(dashboard->health, group - dashboard->topology->groups, 0);
    return view->checked && !view->answering;
}

/* All that is left of the move is to delete this group's copies of the keys. */
static bool only_cleans(const struct topology_move *move, int id)
{
    return (move->step == MOVE_CLEANING && move->from == id) ||
           (move->step == MOVE_UNDOING && move->to == id);
}

/* The group's slots must be at rest or on their way out. */
static bool check_moves(struct amendment *amendment, int id)
{
    const struct topology *draft = amendment->draft;
    bool ending[TOPOLOGY_MOVE_LIMIT] = {0};
    for (size_t i = 0; i < draft->move_count; i++) {
        const struct topology_move *move = &draft->moves[i];
        if (move->to == id && move->step != MOVE_CLEANING && move->step != MOVE_UNDOING) {
            amendment_refuse(amendment, HTTP_CONFLICT,
                             "move %" PRIu64 " is bringing slots to group %d; cancel it first",
                             move->id, id);
            return false;
        }
        ending[i] = (move->to == id && move->step == MOVE_CLEANING) ||
                    (move->from == id && move->step == MOVE_UNDOING);
        if (ending[i])
            amendment_refuse(amendment, HTTP_CONFLICT,
                             "group %d is in move %" PRIu64
                             ", which is still %s; try again when it ends",
                             id, move->id, topology_step_name(move->step));
    }
    if (amendment->status == HTTP_OK)
        return true;
    json_object_set_new(amendment->answer, "wait_for", move_list_brief(draft, ending));
    return false;
}

/* Slots that are already on their way count as their targets'. */
static bool move_slots_away(struct topology *draft, const struct topology_group *group)
{
    struct assignment assignment;
    assignment_init(&assignment, draft);
    size_t index = group - draft->groups;
    bool has_slots = false;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        const struct topology_move *move = topology_move_of(draft, slot);
        if (move && move->step != MOVE_UNDOING)
            assignment.owners[slot] =
                (uint16_t)(topology_find_group(draft, move->to) - draft->groups);
        has_slots |= assignment.owners[slot] == index;
    }
    if (has_slots && !assignment_has_taker(draft, group))
        return false;
    by_slots_drain(&assignment, draft, index);
    assignment_add_moves(&assignment, draft);
    return true;
}

static bool owns_slots(const struct topology *topology, const struct topology_group *group)
{
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (&topology->groups[topology->owners[slot]] == group)
            return true;
    return false;
}

static enum edit_outcome drop_group(struct amendment *amendment, const struct topology_group *group)
{
    struct topology *draft = amendment->draft;
    int id = group->id;
    for (size_t i = draft->move_count; i-- > 0;)
        if (only_cleans(&draft->moves[i], id))
            topology_remove_move(draft, &draft->moves[i]);
    parting_arrange(amendment, group->servers, group->server_count, true);
    topology_remove_group(draft, group);
    return amendment_made(amendment, "removes group %d", id);
}

static enum edit_outcome remove_group(struct amendment *amendment)
{
    int id = ((const struct leaving *)amendment->exchange->state)->group;
    struct topology *draft = amendment->draft;
    if (id <= draft->last_group && !topology_find_group(draft, id)) {
        parting_arrange(amendment, NULL, 0, true);
        return EDIT_NEEDLESS;
    }
    const struct topology_group *group = amendment_find_group(amendment, id);
    if (!group)
        return EDIT_REFUSED;
    if (draft->group_count == 1)
        return amendment_refuse(amendment, HTTP_CONFLICT,
                                "group %d is the last group; add another before you remove it", id);
    if (!check_moves(amendment, id))
        return EDIT_REFUSED;
    size_t before = draft->move_count;
    if (!move_slots_away(draft, group))
        return amendment_refuse(amendment, HTTP_CONFLICT,
                                "every other group has the weight 0, so none can take the slots of "
                                "group %d; give one a weight",
                                id);

    /* With no room for a move of its own, it has to wait for anyone's. */
    bool busy = owns_slots(draft, group), dead = is_dead(amendment->exchange->dashboard, id);
    bool crowded = busy && before == TOPOLOGY_MOVE_LIMIT;
    bool awaited[TOPOLOGY_MOVE_LIMIT] = {0}, wanted[TOPOLOGY_MOVE_LIMIT] = {0};
    for (size_t i = 0; i < draft->move_count; i++) {
        const struct topology_move *move = &draft->moves[i];
        if (dead && only_cleans(move, id))
            continue;
        wanted[i] = move->from == id;
        awaited[i] = !wanted[i] && (move->to == id || crowded);
        busy |= wanted[i] || awaited[i];
    }
    if (!busy)
        return drop_group(amendment, group);
    amendment->status = HTTP_ACCEPTED;
    json_object_set_new(amendment->answer, "moves", move_list_brief(draft, wanted));
    json_object_set_new(amendment->answer, "wait_for", move_list_brief(draft, awaited));
    if (draft->move_count == before)
        return EDIT_NEEDLESS;
    return amendment_made(amendment, "orders the slots of group %d moved away, up to move %" PRIu64,
                          id, draft->last_move);
}

void handle_group_delete(struct exchange *exchange)
{
    struct leaving *leaving = exchange_new_state(exchange, sizeof(*leaving));
    if (input_path_group(exchange, &leaving->group))
        amendment_submit(exchange, remove_group);
}
