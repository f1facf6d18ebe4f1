/* GET, POST and DELETE /api/v1/moves, and DELETE /api/v1/moves/ID. */
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/api/amendment.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/input.h"
#include "dashboard/api/move_list.h"
#include "dashboard/plan/assignment.h"
#include "dashboard/plan/slot_set.h"

enum {
    WATCH_LIMIT_MS = 250,
    WATCH_INTERVAL_MS = 2,
};

struct watch {
    uint64_t epoch;
    int64_t deadline_ms;
};

struct move_order {
    struct slot_set slots;
    int to;
};

static void reply_with_moves(struct exchange *exchange)
{
    const struct dashboard *dashboard = exchange->dashboard;
    if (!dashboard->leading)
        exchange_redirect(exchange);
    else
        exchange_reply(exchange, HTTP_OK,
                       json_pack("{sI so so}", "epoch", (json_int_t)dashboard->topology->epoch,
                                 "moves", move_list_open(dashboard), "ended",
                                 move_list_ended(dashboard)));
}

static void look_again(struct exchange *exchange)
{
    const struct watch *watch = exchange->state;
    if (exchange->dashboard->leading && exchange->dashboard->topology->epoch <= watch->epoch &&
        clock_now_ms() < watch->deadline_ms)
        exchange_later(exchange, WATCH_INTERVAL_MS, look_again);
    else
        reply_with_moves(exchange);
}

void handle_moves_get(struct exchange *exchange)
{
    int64_t epoch;
    if (!input_after(exchange, "EPOCH", &epoch))
        return;
    struct watch *watch = exchange_new_state(exchange, sizeof(*watch));
    *watch = (struct watch){epoch, clock_now_ms() + WATCH_LIMIT_MS};
    look_again(exchange);
}

static bool brings_to(const struct topology_move *move, int group)
{
    return move->to == group && move->step != MOVE_UNDOING;
}

static bool is_ending(const struct topology_move *move)
{
    return move->step == MOVE_CLEANING || move->step == MOVE_UNDOING;
}

/* Refuses the change if any of the slots is in a move that leaves it elsewhere. */
static bool check_slots_are_free(struct amendment *amendment, const struct move_order *order)
{
    bool ending[TOPOLOGY_MOVE_LIMIT] = {0};
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        const struct topology_move *move = topology_move_of(amendment->draft, slot);
        if (!order->slots.has[slot] || !move || brings_to(move, order->to))
            continue;
        if (!is_ending(move)) {
            amendment_refuse(amendment, HTTP_CONFLICT,
                             "slot %u is on its way to group %d in move %" PRIu64
                             "; wait for that move, or cancel it",
                             slot, move->to, move->id);
            return false;
        }
        ending[amendment->draft->moving[slot]] = true;
        amendment_refuse(amendment, HTTP_CONFLICT,
                         "slot %u is in move %" PRIu64
                         ", which is still %s; try again when it ends",
                         slot, move->id, topology_step_name(move->step));
    }
    if (amendment->status == HTTP_OK)
        return true;
    json_object_set_new(amendment->answer, "wait_for", move_list_brief(amendment->draft, ending));
    return false;
}

static enum edit_outcome start_moves(struct amendment *amendment)
{
    const struct move_order *order = amendment->exchange->state;
    struct topology *draft = amendment->draft;
    const struct topology_group *target = amendment_find_group(amendment, order->to);
    if (!target || !check_slots_are_free(amendment, order))
        return EDIT_REFUSED;

    struct assignment assignment;
    assignment_init(&assignment, draft);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (order->slots.has[slot])
            assignment.owners[slot] = (uint16_t)(target - draft->groups);
    size_t before = draft->move_count;
    if (!assignment_add_moves(&assignment, draft))
        return amendment_refuse(
            amendment, HTTP_CONFLICT,
            "there would be more than %d open moves; move fewer slots at a time",
            TOPOLOGY_MOVE_LIMIT);

    bool chosen[TOPOLOGY_MOVE_LIMIT] = {0};
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (order->slots.has[slot] && topology_move_of(draft, slot))
            chosen[draft->moving[slot]] = true;
    json_object_set_new(amendment->answer, "moves", move_list_brief(draft, chosen));
    if (draft->move_count == before)
        return EDIT_NEEDLESS;
    return amendment_made(amendment, "orders slots moved to group %d, up to move %" PRIu64,
                          order->to, draft->last_move);
}

void handle_moves_post(struct exchange *exchange)
{
    struct move_order *order = exchange_new_state(exchange, sizeof(*order));
    if (!input_object(exchange, (const char *[]){"slots", "to", NULL}) ||
        !input_integer(exchange, "to", 1, INT_MAX, &order->to))
        return;
    const json_t *slots = json_object_get(exchange->body, "slots");
    struct error error;
    if (json_is_string(slots) ? slot_set_parse(&order->slots, json_string_value(slots), &error)
                              : slot_set_from_json(&order->slots, slots, &error))
        amendment_submit(exchange, start_moves);
    else
        exchange_fail(exchange, HTTP_BADREQUEST, "%s", error.text);
}

/* The id 0 stands for every move that is not committed. */
static enum edit_outcome cancel_moves(struct amendment *amendment)
{
    uint64_t id = *(const int64_t *)amendment->exchange->state;
    struct topology *draft = amendment->draft;
    const struct topology_move *named = topology_find_move(draft, id);
    if (id && !named)
        return amendment_refuse(amendment, HTTP_NOTFOUND, "move %" PRIu64 " %s", id,
                                id <= draft->last_move
                                    ? "has already ended"
                                    : "does not exist; the status lists the moves");
    if (named && named->step == MOVE_CLEANING)
        return amendment_refuse(amendment, HTTP_CONFLICT,
                                "move %" PRIu64
                                " is committed, so it is too late to cancel it; move "
                                "its slots back to group %d instead",
                                id, named->from);

    bool chosen[TOPOLOGY_MOVE_LIMIT] = {0};
    for (size_t i = 0; i < draft->move_count; i++)
        chosen[i] = (!id || draft->moves[i].id == id) && draft->moves[i].step != MOVE_CLEANING;
    json_object_set_new(amendment->answer, "moves", move_list_brief(draft, chosen));
    size_t count = 0;
    for (size_t i = draft->move_count; i-- > 0;) {
        if (!chosen[i] || is_ending(&draft->moves[i]))
            continue;
        topology_abandon_move(draft, &draft->moves[i], "");
        count++;
    }
    if (count == 0)
        return EDIT_NEEDLESS;
    return id ? amendment_made(amendment, "cancels move %" PRIu64, id)
              : amendment_made(amendment, "cancels every move that is not committed");
}

void handle_moves_delete(struct exchange *exchange)
{
    int64_t *id = exchange_new_state(exchange, sizeof(*id));
    if (!*exchange->argument || input_path_id(exchange, "move", INT64_MAX, id))
        amendment_submit(exchange, cancel_moves);
}
