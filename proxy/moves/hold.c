#include "proxy/moves/hold.h"

#include "common/clock.h"
#include "common/timer.h"

enum {
    DOUBT_POLL_MS = 2,
    MAP_POLL_MS = 10,
};

#define EACH_MOVE(move, topology)                                                                  \
    for (const struct topology_move *(move) = (topology)->moves;                                   \
         (size_t)((move) - (topology)->moves) < (topology)->move_count; (move)++)

#define EACH_GROUP(group, topology)                                                                \
    for (const struct topology_group *(group) = (topology)->groups;                                \
         (group) < (topology)->groups + (topology)->group_count; (group)++)

static void resume_waits(struct hold *hold)
{
    struct hold_waits waits = STAILQ_HEAD_INITIALIZER(waits);
    STAILQ_CONCAT(&waits, &hold->waits);
    for (struct hold_wait *wait; (wait = STAILQ_FIRST(&waits));) {
        STAILQ_REMOVE_HEAD(&waits, link);
        wait->resume(wait);
    }
}

static void resume_all(struct hold *hold)
{
    resume_waits(hold);
    for (struct request *stall; (stall = hold->first_stall);) {
        hold->first_stall = stall->next_of_backend;
        request_answer(stall);
    }
}

static void on_overdue(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct hold *hold = context;
    /* The last stretch is timed by itself, so that a proxy that was frozen reads the store first.
     */
    if (!hold->is_late) {
        hold->is_late = true;
        timer_start(hold->overdue_timer, hold->router->relay->options.server_timeout_ms);
        return;
    }
    hold->is_overdue = true;
    resume_all(hold);
}

static void on_wake(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    resume_waits(context);
}

static bool is_in_doubt(const struct router *router)
{
    for (size_t group = 0; group < router_group_count(router); group++)
        if (backend_is_in_doubt(master_main_lane(router->masters[group])))
            return true;
    return false;
}

static void on_doubt_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct hold *hold = context;
    hold->has_doubt = is_in_doubt(hold->router);
    hold->is_alert = hold->is_on || hold->has_doubt;
    if (hold->has_doubt)
        timer_start(hold->doubt_timer, DOUBT_POLL_MS);
    else
        resume_all(hold);
}

void hold_note_loss(struct hold *hold)
{
    if (!hold->has_doubt)
        timer_start(hold->doubt_timer, DOUBT_POLL_MS);
    hold->is_alert = hold->has_doubt = true;
}

void hold_note_failover(struct hold *hold)
{
    hold->ended_ms = clock_now_ms();
}

void hold_init(struct hold *hold, struct router *router)
{
    struct event_base *base = router->relay->loop.base;
    *hold = (struct hold){.router = router,
                          .overdue_timer = memory_require(evtimer_new(base, on_overdue, hold)),
                          .doubt_timer = memory_require(evtimer_new(base, on_doubt_timer, hold)),
                          .wake_timer = memory_require(evtimer_new(base, on_wake, hold))};
    STAILQ_INIT(&hold->waits);
}

static bool needs_quiet(const struct hold *hold, const struct topology_move *move)
{
    return (move->step == MOVE_COPYING || move->step == MOVE_HOLDING) &&
           move->since > hold->quiet_epoch;
}

/* The epoch that began a hold of all the group's slots, or 0. */
static uint64_t held_since(const struct hold *hold, const struct topology_group *group)
{
    const struct topology *topology = hold->router->topology;
    if (topology->switch_step == SWITCH_HOLDING)
        return topology->switch_since;
    return group->failover == FAILOVER_HOLDING ? group->failover_since : 0;
}

static bool group_needs_quiet(const struct hold *hold, const struct topology_group *group)
{
    return held_since(hold, group) > hold->quiet_epoch;
}

static void time_holds(struct hold *hold)
{
    const struct topology *topology = hold->router->topology;
    uint64_t oldest_since = 0;
    EACH_MOVE (move, topology)
        if (move->step == MOVE_HOLDING && (!oldest_since || move->since < oldest_since))
            oldest_since = move->since;
    EACH_GROUP (group, topology)
        if (held_since(hold, group) && (!oldest_since || held_since(hold, group) < oldest_since))
            oldest_since = held_since(hold, group);
    /* A fence also shows a hold whose epoch was skipped, and a failover. */
    bool has_met_one = hold->is_on || (hold->epoch && hold->was_native != hold->router->is_native);
    hold->was_native = hold->router->is_native;
    for (size_t group = 0; group < topology->group_count; group++)
        has_met_one |= hold->epoch && topology->groups[group].fence > hold->epoch;
    if (has_met_one)
        hold->ended_ms = clock_now_ms();
    if (oldest_since == hold->oldest_since)
        return;
    hold->oldest_since = oldest_since;
    hold->is_on = oldest_since != 0;
    hold->is_alert = hold->is_on || hold->has_doubt;
    hold->is_late = hold->is_overdue = false;
    if (hold->is_on)
        timer_start(hold->overdue_timer, HOLD_LIMIT_MS);
    else
        evtimer_del(hold->overdue_timer);
}

void hold_apply(struct hold *hold)
{
    const struct topology *topology = hold->router->topology;
    time_holds(hold);
    bool has_new_step = false;
    EACH_MOVE (move, topology)
        has_new_step |= needs_quiet(hold, move) && move->since > hold->epoch;
    EACH_GROUP (group, topology)
        has_new_step |= group_needs_quiet(hold, group) && held_since(hold, group) > hold->epoch;
    hold->epoch = topology->epoch;
    if (has_new_step) {
        hold->must_mark = true;
        struct operation *operation;
        LIST_FOREACH (operation, &hold->operations, link) {
            if (operation->is_in_the_way(operation) && !operation->is_awaited) {
                operation->is_awaited = true;
                hold->awaited_count++;
            }
        }
    }
    resume_all(hold);
}

/* The target counts too: a FLUSHALL or DBSIZE that reached it late would meet the mover's copies.
 */
static void mark_requests(struct hold *hold)
{
    const struct router *router = hold->router;
    EACH_MOVE (move, router->topology) {
        if (needs_quiet(hold, move)) {
            master_mark(router_master_of(router, move->from));
            master_mark(router_master_of(router, move->to));
        }
    }
    EACH_GROUP (group, router->topology)
        if (group_needs_quiet(hold, group))
            master_mark(router_master_of(router, group->id));
}

bool hold_settle(struct hold *hold)
{
    if (hold->awaited_count > 0)
        return false;
    if (hold->must_mark)
        mark_requests(hold);
    hold->must_mark = false;
    if (!router_settle(hold->router))
        return false;
    hold->quiet_epoch = hold->epoch;
    return true;
}

void hold_note_detour(struct hold *hold)
{
    hold->must_mark = true;
}

void hold_stop(struct hold *hold)
{
    hold->is_stopped = hold->is_overdue = true;
    resume_all(hold);
}

void hold_clear(struct hold *hold)
{
    event_free(hold->overdue_timer);
    event_free(hold->wake_timer);
    event_free(hold->doubt_timer);
}

static bool has_key_of(const struct hold *hold, int database, const struct command *command,
                       const struct call *call)
{
    struct command_keys keys;
    command_keys(command, call->arguments, call->count, &keys);
    for (const struct key_range *range = keys.ranges; range < keys.ranges + keys.range_count;
         range++)
        for (size_t key = 0; key < range->count; key++)
            if (hold_has_slot(hold, router_slot(hold->router, database,
                                                call->arguments[range->first + key * range->step])))
                return true;
    size_t index = command_target_database(command, call->arguments, call->count);
    int64_t target;
    return index > 0 && slice_to_integer(call->arguments[index], &target) &&
           hold_has_slot(
               hold, router_slot(hold->router, (int)target, call->arguments[command->layout.last]));
}

bool hold_covers(const struct hold *hold, unsigned aim, int database, const struct command *command,
                 const struct call *call)
{
    if (aim >= AIM_FIRST_SLOT)
        return hold_has_slot(hold, aim - AIM_FIRST_SLOT);
    if (aim == AIM_KEYS)
        return hold->is_on && has_key_of(hold, database, command, call);
    return aim == AIM_ALL_KEYS || aim == AIM_CATALOGUE;
}

bool hold_delays(const struct hold *hold, unsigned aim, int database, const struct command *command,
                 const struct call *call)
{
    return (hold->is_on && hold_covers(hold, aim, database, command, call)) ||
           (hold->has_doubt && aim == AIM_ALL_KEYS);
}

bool hold_explains_loss(const struct hold *hold, int64_t lost_ms)
{
    return hold->is_on || (hold->ended_ms && hold->ended_ms > lost_ms - HOLD_LIMIT_MS);
}

bool hold_involves(const struct hold *hold, int group_id)
{
    EACH_MOVE (move, hold->router->topology)
        if (needs_quiet(hold, move) && (move->from == group_id || move->to == group_id))
            return true;
    const struct topology_group *group = topology_find_group(hold->router->topology, group_id);
    return group && group_needs_quiet(hold, group);
}

bool hold_is_fenced(const struct hold *hold, uint64_t marker_epoch)
{
    EACH_MOVE (move, hold->router->topology)
        if (move->step == MOVE_HOLDING && needs_quiet(hold, move) && move->since <= marker_epoch)
            return true;
    EACH_GROUP (group, hold->router->topology)
        if (group_needs_quiet(hold, group) && held_since(hold, group) <= marker_epoch)
            return true;
    return marker_epoch > hold->epoch;
}

/* The request is muted. It is there to hold the client until the call is given again. */
void hold_stall(struct hold *hold, struct client *client)
{
    request_end_batch(client);
    struct request *stall = request_start(client, 0);
    stall->muted = true;
    client_hold(client);
    *(hold->first_stall ? &hold->last_stall->next_of_backend : &hold->first_stall) = stall;
    hold->last_stall = stall;
}

void hold_wait(struct hold *hold, struct hold_wait *wait)
{
    STAILQ_INSERT_TAIL(&hold->waits, wait, link);
}

void hold_wake(struct hold *hold)
{
    timer_start(hold->wake_timer, 0);
}

void hold_wake_later(struct hold *hold)
{
    if (!evtimer_pending(hold->wake_timer, NULL))
        timer_start(hold->wake_timer, MAP_POLL_MS);
}
