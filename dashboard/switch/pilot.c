#include "dashboard/switch/pilot.h"

#include "dashboard/switch/fitness.h"

enum {
    PREPARING_LIMIT_MS = 10000,
    PROXY_PATIENCE_MS = 2000, /* for an acknowledgement that clients do not wait for */
    HOLD_END_MS = 1700,       /* proxies cancel a hold at 2 s */
    MASTER_PATIENCE_MS = 200, /* before the replicas' nodes are told too */
    NODE_PATIENCE_MS = 1000,  /* a node that is late is in standby, and is told when it answers */
};

typedef bool member_test(const struct passage *passage, const struct role_group *group,
                         size_t index, struct error *reason);

static bool holds_for_all(const struct passage *passage, member_test *test, struct error *reason)
{
    for (size_t i = 0; i < passage->topology->group_count; i++)
        for (size_t j = 0; j < passage->topology->groups[i].server_count; j++)
            if (!test(passage, &passage->groups[i], j, reason))
                return false;
    return true;
}

static int64_t time_in_step(const struct passage *passage)
{
    return passage->now_ms - passage->step_ms;
}

/* A server that is seen within the step has also had every order that was given before it. */
static bool is_seen(const struct passage *passage, const struct role_group *group, size_t index,
                    struct error *reason)
{
    const struct role_member *member = &group->members[index];
    if (member->view->asked_ms <= passage->step_ms)
        return error_set(reason, "server %s does not answer", member->address->text);
    return (member->node && member->node->asked_ms > passage->step_ms) ||
           error_set(reason, "the node of server %s does not answer", member->address->text);
}

static bool has_no_fault(const struct passage *passage, const struct role_group *group,
                         size_t index, struct error *reason)
{
    const struct role_member *member = &group->members[index];
    /* A new leader has yet to hear from them all. */
    for (size_t i = 0; i < group->stored->server_count; i++)
        if (!group->members[i].view->checked ||
            (group->members[i].node && !group->members[i].node->checked))
            return true;
    if (!fitness_is_sound(group, index, passage->now_ms, reason))
        return false;
    return !member->node || !member->node->refusal.text[0] ||
           error_set(reason, "node %s %s", member->node->address.text, member->node->refusal.text);
}

static bool has_table(const struct passage *passage, const struct role_group *group, size_t index,
                      struct error *reason)
{
    const struct node_view *node = group->members[index].node;
    return node->adopted_epoch >= passage->topology->switch_since ||
           error_set(reason, "node %s has not taken the slot map", node->address.text);
}

static bool is_ready(const struct passage *passage, const struct role_group *group, size_t index,
                     struct error *reason)
{
    const struct node_view *node = group->members[index].node;
    if (!orders_is_current(passage->topology, node))
        return error_set(reason, "node %s is not in standby", node->address.text);
    return fitness_has_map(passage->topology, node, reason);
}

static bool have_applied(const struct passage *passage, uint64_t lowest)
{
    return passage->polled_ms >= passage->step_ms && lowest >= passage->topology->switch_since;
}

static bool is_prepared(const struct passage *passage, struct manoeuvre *manoeuvre)
{
    struct error *reason = &manoeuvre->reason;
    if (passage->topology->mode == TOPOLOGY_NATIVE)
        manoeuvre->clearance = CLEARANCE_ALL;
    if (!holds_for_all(passage, is_seen, reason))
        return false;
    if (passage->topology->mode == TOPOLOGY_PROXIED) {
        /* A bus that started early would find the others' still off. */
        manoeuvre->clearance = CLEARANCE_TABLE;
        if (!holds_for_all(passage, has_table, reason))
            return false;
        manoeuvre->clearance = CLEARANCE_ALL;
    }
    if (!holds_for_all(passage, is_ready, reason))
        return false;
    /* The roll call tells now, while no client waits, which proxies need not be waited for. */
    return have_applied(passage, passage->applied) ||
           passage->polled_ms - passage->step_ms > PROXY_PATIENCE_MS ||
           error_set(reason, "the proxies have not all acknowledged");
}

static void decide_preparing(const struct passage *passage, struct manoeuvre *manoeuvre)
{
    if (is_prepared(passage, manoeuvre))
        manoeuvre->kind = MANOEUVRE_HOLD;
    else if (time_in_step(passage) > PREPARING_LIMIT_MS)
        manoeuvre->kind = MANOEUVRE_UNDO;
}

static const struct seal *seal_of(const struct passage *passage, const struct role_group *group)
{
    return &passage->seals[group - passage->groups];
}

static bool is_sealed(const struct passage *passage, const struct role_group *group, size_t index,
                      struct error *reason)
{
    return index > 0 || seal_of(passage, group)->epoch >= passage->topology->switch_since ||
           error_set(reason, "%s could not be fenced in time", group->members[0].address->text);
}

/* In native mode proxies go by the bus, not by the lists of replicas in sync. So on the way to
 * proxied mode the lists start from proof that each replica has every answered write. */
static bool is_level(const struct passage *passage, const struct role_group *group, size_t index,
                     struct error *reason)
{
    if (index == 0 || !group->awaits_replicas || passage->topology->mode == TOPOLOGY_PROXIED)
        return true;
    const struct server_info *own = &group->members[index].view->info,
                             *master = &seal_of(passage, group)->info;
    return (strcmp(own->history, master->history) == 0 && own->offset >= master->offset) ||
           error_set(reason, "%s did not catch up in time", group->members[index].address->text);
}

static void decide_holding(const struct passage *passage, struct manoeuvre *manoeuvre)
{
    struct error *reason = &manoeuvre->reason;
    /* Fencing a proxy that runs, and only waits for a slow server, would fail its requests. */
    if (!have_applied(passage, passage->applied_present))
        error_format(reason, "a proxy's requests did not end in time");
    else if (!holds_for_all(passage, is_sealed, reason))
        manoeuvre->kind = MANOEUVRE_SEAL;
    else if (holds_for_all(passage, is_level, reason) && holds_for_all(passage, is_ready, reason))
        manoeuvre->kind = MANOEUVRE_COMMIT;
    if (manoeuvre->kind != MANOEUVRE_COMMIT && time_in_step(passage) > HOLD_END_MS)
        manoeuvre->kind = MANOEUVRE_UNDO;
}

static bool is_told(const struct passage *passage, const struct role_group *group, size_t index,
                    struct error *reason)
{
    const struct node_view *node = group->members[index].node;
    if (!node || (node->checked && !node_is_heard(node, &group->stored->servers[index])))
        return true;
    return (node->checked && orders_has_mode(passage->topology, node)) ||
           error_set(reason, "node %s has not taken the mode", node->address.text);
}

static bool is_master_told(const struct passage *passage, const struct role_group *group,
                           size_t index, struct error *reason)
{
    return index > 0 || is_told(passage, group, index, reason);
}

/* The mode is settled, be it the new one or the old. */
static void decide_ending(const struct passage *passage, struct manoeuvre *manoeuvre)
{
    int64_t patience_ms = NODE_PATIENCE_MS;
    /* Subscribers are crossing, and a node in proxied mode cuts off those that have not. */
    if (!have_applied(passage, passage->applied_present)) {
        error_format(&manoeuvre->reason, "the proxies have not all acknowledged");
        if (time_in_step(passage) < PROXY_PATIENCE_MS)
            return;
        patience_ms += PROXY_PATIENCE_MS;
    }
    /* A replica's node that is told first would follow one that is not ready for it. */
    bool has_masters = holds_for_all(passage, is_master_told, &manoeuvre->reason);
    manoeuvre->clearance = has_masters || time_in_step(passage) > MASTER_PATIENCE_MS
                               ? CLEARANCE_ALL
                               : CLEARANCE_MASTERS;
    if (holds_for_all(passage, is_told, &manoeuvre->reason) || time_in_step(passage) > patience_ms)
        manoeuvre->kind = MANOEUVRE_END;
}

struct manoeuvre pilot_decide(const struct passage *passage)
{
    struct manoeuvre manoeuvre = {0};
    if (!topology_switch_is_open(passage->topology))
        decide_ending(passage, &manoeuvre);
    else if (passage->is_inherited)
        /* The new epoch ends any hold, and voids what the last leader may yet tell a node. */
        manoeuvre.kind = MANOEUVRE_PREPARE;
    else if (!holds_for_all(passage, has_no_fault, &manoeuvre.reason))
        /* Nobody fails over during a switch, so it must not outlast a fault. */
        manoeuvre.kind = MANOEUVRE_UNDO;
    else if (passage->topology->switch_step == SWITCH_PREPARING)
        decide_preparing(passage, &manoeuvre);
    else
        decide_holding(passage, &manoeuvre);
    return manoeuvre;
}

static void commit(struct topology *draft)
{
    topology_set_switch(draft, SWITCH_FINISHING);
    for (size_t i = 0; draft->mode == TOPOLOGY_PROXIED && i < draft->group_count; i++)
        for (size_t j = 1; j < draft->groups[i].server_count; j++)
            draft->groups[i].servers[j].sync = SYNC_WHOLE;
    topology_tidy_sync(draft);
}

void pilot_apply(const struct manoeuvre *manoeuvre, struct topology *draft)
{
    if (manoeuvre->kind == MANOEUVRE_PREPARE) {
        topology_set_switch(draft, SWITCH_PREPARING);
        draft->roll_call = draft->switch_since;
    } else if (manoeuvre->kind == MANOEUVRE_HOLD) {
        topology_set_switch(draft, SWITCH_HOLDING);
    } else if (manoeuvre->kind == MANOEUVRE_COMMIT) {
        commit(draft);
    } else if (manoeuvre->kind == MANOEUVRE_UNDO) {
        topology_abandon_switch(draft, manoeuvre->reason.text);
    } else if (manoeuvre->kind == MANOEUVRE_END) {
        topology_set_switch(draft, SWITCH_NONE);
    }
}
