/* POST /api/v1/rebalance. */
#include <inttypes.h>
#include <math.h>

#include "common/memory.h"
#include "dashboard/api/amendment.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/input.h"
#include "dashboard/api/move_list.h"
#include "dashboard/load/measurement.h"
#include "dashboard/plan/by_slots.h"
#include "dashboard/plan/tally.h"

enum {
    TURN_INTERVAL_MS = 50
};

enum basis {
    BY_SLOTS,
    BY_MEMORY,
    BY_OPERATIONS,
    BASIS_COUNT
};

static const char *const basis_names[BASIS_COUNT] = {"slots", "memory", "ops"};

struct rebalance {
    struct dashboard *dashboard;
    enum basis basis;
    bool dry_run;
    struct measurement *measurement;
    uint64_t measured_last_move;             /* the topology's, when the measurement began */
    const struct measurement_result *result; /* NULL by slots, and until it is measured */
};

static json_t *describe_load(const struct rebalance *rebalance, uint64_t load)
{
    if (rebalance->basis == BY_OPERATIONS)
        return json_integer(llround((double)load / MEASUREMENT_OPERATIONS_SECONDS));
    return json_integer((json_int_t)load);
}

static json_t *describe_groups(const struct rebalance *rebalance, const struct topology *draft)
{
    struct assignment assignment;
    assignment_init(&assignment, draft);
    struct tally tally;
    tally_open(&tally, draft, &assignment, rebalance->result ? rebalance->result->loads.of : NULL);
    json_t *groups = memory_require(json_array());
    for (size_t i = 0; i < draft->group_count; i++)
        json_array_append_new(groups, json_pack("{si si so}", "id", draft->groups[i].id, "weight",
                                                draft->groups[i].weight, "before",
                                                describe_load(rebalance, tally.loads[i])));
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        const struct topology_move *move = topology_move_of(draft, slot);
        if (move)
            tally_give(&tally, slot, topology_find_group(draft, move->to) - draft->groups);
    }
    for (size_t i = 0; i < draft->group_count; i++)
        json_object_set_new(json_array_get(groups, i), "after",
                            describe_load(rebalance, tally.loads[i]));
    tally_close(&tally);
    return groups;
}

/* A plan starts from a map that is at rest. */
static bool check_plannable(struct amendment *amendment)
{
    const struct rebalance *rebalance = amendment->exchange->state;
    const struct topology *draft = amendment->draft;
    if (!assignment_has_taker(draft, NULL)) {
        amendment_refuse(amendment, HTTP_CONFLICT,
                         "every group has the weight 0; give one a weight");
    } else if (draft->move_count > 0) {
        json_object_set_new(amendment->answer, "wait_for", move_list_brief(draft, NULL));
        amendment_refuse(amendment, HTTP_CONFLICT,
                         "move %" PRIu64 " is still open; try again when the moves have ended",
                         draft->moves[0].id);
    } else if (rebalance->basis != BY_SLOTS &&
               (!rebalance->result || rebalance->measured_last_move != draft->last_move)) {
        amendment_refuse(amendment, HTTP_SERVUNAVAIL,
                         "slots moved while their load was being measured; try again");
    }
    return amendment->status == HTTP_OK;
}

static enum edit_outcome plan(struct amendment *amendment)
{
    const struct rebalance *rebalance = amendment->exchange->state;
    struct topology *draft = amendment->draft;
    if (!check_plannable(amendment))
        return EDIT_REFUSED;
    struct assignment assignment;
    assignment_init(&assignment, draft);
    if (rebalance->result)
        by_load_balance(&assignment, draft, &rebalance->result->loads);
    else
        by_slots_balance(&assignment, draft);
    bool whole = assignment_add_moves(&assignment, draft);

    json_t *moves = move_list_brief(draft, NULL);
    for (size_t i = 0; rebalance->dry_run && i < draft->move_count; i++) {
        json_object_del(json_array_get(moves, i), "id");
        json_object_del(json_array_get(moves, i), "step");
    }
    json_object_update_new(amendment->answer,
                           json_pack("{ss sb sb sb so so}", "by", basis_names[rebalance->basis],
                                     "dry_run", rebalance->dry_run, "estimated",
                                     rebalance->result && rebalance->result->estimated, "partial",
                                     !whole, "groups", describe_groups(rebalance, draft), "moves",
                                     moves));
    if (rebalance->dry_run || draft->move_count == 0)
        return EDIT_NEEDLESS;
    return amendment_made(amendment, "orders a rebalance by %s, up to move %" PRIu64,
                          basis_names[rebalance->basis], draft->last_move);
}

static void on_measured(void *context, const struct measurement_result *result)
{
    struct exchange *exchange = context;
    struct rebalance *rebalance = exchange->state;
    rebalance->result = result;
    if (result->failure.text[0])
        exchange_fail(exchange, HTTP_CONFLICT, "%s", result->failure.text);
    else
        amendment_submit(exchange, plan);
}

static void end_measurement(void *context)
{
    struct rebalance *rebalance = context;
    measurement_free(rebalance->measurement);
    rebalance->dashboard->measuring = false;
}

/* Measurements take turns, since each is a load on the servers. */
static void measure(struct exchange *exchange)
{
    struct rebalance *rebalance = exchange->state;
    struct dashboard *dashboard = exchange->dashboard;
    if (rebalance->basis == BY_SLOTS || dashboard->topology->move_count > 0) {
        amendment_submit(exchange, plan);
    } else if (dashboard->measuring) {
        exchange_later(exchange, TURN_INTERVAL_MS, measure);
    } else {
        dashboard->measuring = true;
        rebalance->measured_last_move = dashboard->topology->last_move;
        rebalance->measurement =
            measurement_start(store_base(dashboard->store), dashboard->dialer, dashboard->topology,
                              rebalance->basis == BY_MEMORY ? MEASURE_MEMORY : MEASURE_OPERATIONS,
                              on_measured, exchange);
        exchange_own(exchange, rebalance, end_measurement);
    }
}

void handle_rebalance_post(struct exchange *exchange)
{
    if (!input_object(exchange, (const char *[]){"by", "dry_run", NULL}))
        return;
    struct rebalance *rebalance = exchange_new_state(exchange, sizeof(*rebalance));
    const json_t *by = json_object_get(exchange->body, "by");
    const json_t *dry_run = json_object_get(exchange->body, "dry_run");
    rebalance->dashboard = exchange->dashboard;
    rebalance->dry_run = json_is_true(dry_run);
    while (
        by && rebalance->basis < BASIS_COUNT &&
        (!json_is_string(by) || strcmp(json_string_value(by), basis_names[rebalance->basis]) != 0))
        rebalance->basis++;
    if (rebalance->basis == BASIS_COUNT)
        exchange_fail(exchange, HTTP_BADREQUEST, "\"by\" must be \"slots\", \"memory\" or \"ops\"");
    else if (dry_run && !json_is_boolean(dry_run))
        exchange_fail(exchange, HTTP_BADREQUEST, "\"dry_run\" must be true or false");
    else
        measure(exchange);
}
