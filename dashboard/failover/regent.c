#include "dashboard/failover/regent.h"

#include "dashboard/failover/protection.h"
#include "dashboard/failover/succession.h"

enum {
    ROLL_CALL_DELAY_MS = 300, /* for the other witnesses to notice by themselves */
    OUTVOTED_DELAY_MS = 1000, /* against this dashboard's own view, as records may be old */
    DRAIN_MS = 200,           /* for a replica to read what a dead master has sent it */
    STRAGGLER_MS = 500,       /* for the other replicas, once one could be promoted */
    ELECTION_LIMIT_MS = 3000,
    HOLD_FENCE_MS = 1000, /* for the proxies to acknowledge a hold */
    HOLD_END_MS = 1700,   /* they cancel it at 2 s */
    JOIN_FENCE_MS = 2000,
};

static int64_t time_in_step(const struct situation *situation)
{
    return situation->now_ms - situation->memory->step_ms;
}

/* Each has been seen since the master restarted, or is known not to be usable. */
static bool are_replicas_known(const struct situation *situation)
{
    for (size_t i = 1; i < situation->memory->server_count; i++) {
        const struct server_view *view = situation_view(situation, i);
        bool is_known = view->answering
                            ? view->asked_ms >= situation_view(situation, 0)->connected_ms
                            : view->is_objecting;
        if (!is_known && !situation_has_lost(situation, i))
            return false;
    }
    return true;
}

static bool is_draining(const struct situation *situation)
{
    bool is_linked = false;
    for (size_t i = 1; i < situation->memory->server_count; i++) {
        const struct server_view *view = situation_view(situation, i);
        is_linked |= view->answering && view->info.link_up &&
                     server_info_follows(&view->info, situation->group->members[0].address);
    }
    /* A node restarts its server so soon that it may never be seen to refuse. */
    const struct server_view *master = situation_view(situation, 0);
    bool has_died =
        master->is_refusing || (situation_has_restarted(situation) && !master->info.is_master);
    return is_linked && has_died && time_in_step(situation) < DRAIN_MS;
}

static void accept_master(const struct situation *situation)
{
    memcpy(situation->memory->run_id, situation_view(situation, 0)->info.run_id,
           sizeof(situation->memory->run_id));
}

/* A restart during a switch is remembered for whichever authority follows. */
static enum role_regime observe_aloof(const struct situation *situation)
{
    const struct role_group *group = situation->group;
    if (group->is_native && !group->is_switching && situation_has_restarted(situation) &&
        situation_view(situation, 0)->info.is_master)
        accept_master(situation);
    return situation_has_restarted(situation) ? REGIME_FROZEN : REGIME_FREE;
}

enum role_regime regent_observe(const struct situation *situation)
{
    situation_observe(situation);
    if (!roles_are_ours(situation->group))
        return observe_aloof(situation);
    if (situation->group->stored->failover == FAILOVER_ELECTING)
        return is_draining(situation) ? REGIME_FROZEN : REGIME_DETACHING;
    if (!situation_has_restarted(situation))
        return REGIME_FREE;
    struct error ignored;
    if (!are_replicas_known(situation) || succession_choose(situation, SUCCESSION_LIKELY, &ignored))
        return REGIME_FROZEN;
    /* Nothing can replace it, so it is the master again, if roles.h allows. */
    accept_master(situation);
    return REGIME_FREE;
}

static void decide_election(const struct situation *situation, struct decision *decision)
{
    bool are_settled = true;
    for (size_t i = 1; i < situation->memory->server_count; i++)
        are_settled &= succession_is_detached(situation, i) || situation_has_lost(situation, i);
    size_t named = topology_find_successor(situation->group->stored);
    if (!named)
        decision->successor = succession_choose(situation, SUCCESSION_FINAL, &decision->reason);
    else if (succession_is_detached(situation, named) &&
             succession_admits(situation, SUCCESSION_FORCED, named, &decision->reason))
        decision->successor = named;
    else
        error_format(&decision->reason, "%s does not answer, or could not be detached",
                     situation->group->members[named].address->text);

    decision->is_urgent = true;
    if (decision->successor && (are_settled || time_in_step(situation) > STRAGGLER_MS))
        decision->kind = DECISION_PROMOTE;
    else if (!decision->successor && (are_settled || time_in_step(situation) > ELECTION_LIMIT_MS))
        decision->kind = DECISION_GIVE_UP;
}

static bool are_proxies_done(const struct situation *situation, int64_t patience_ms)
{
    const struct group_memory *memory = situation->memory;
    return situation->polled_ms >= memory->fence_ms &&
           (situation->applied >= memory->fence ||
            situation->polled_ms - memory->fence_ms > patience_ms);
}

static void decide_hold(const struct situation *situation, struct decision *decision)
{
    const struct topology_group *group = situation->group->stored;
    const struct seal *seal = &situation->memory->seal;
    size_t named = topology_find_successor(group);
    const struct server_view *view = situation_view(situation, named);
    bool is_sealed = seal->epoch >= group->failover_since;
    /* Fencing a proxy that runs, and only waits for a slow server, would fail its requests. */
    bool is_proxy_busy = situation->applied_present < group->fence;
    decision->is_urgent = true;
    if (named && is_sealed && view->answering && view->asked_ms >= situation->memory->step_ms &&
        server_info_has_synced(&view->info) &&
        strcmp(view->info.history, seal->info.history) == 0 &&
        view->info.offset >= seal->info.offset) {
        decision->kind = DECISION_PROMOTE;
        decision->successor = named;
    } else if (!named || situation_has_lost(situation, named)) {
        decision->kind = DECISION_GIVE_UP;
        error_format(&decision->reason, "the replica that was to be promoted has gone");
    } else if (time_in_step(situation) > HOLD_END_MS) {
        decision->kind = DECISION_GIVE_UP;
        if (is_proxy_busy)
            error_format(&decision->reason, "a proxy's requests to the group did not end in time");
        else
            error_format(&decision->reason,
                         is_sealed ? "%s did not catch up in time"
                                   : "%s could not be fenced in time",
                         situation->group->members[is_sealed ? named : 0].address->text);
    } else if (!is_sealed && !is_proxy_busy && are_proxies_done(situation, HOLD_FENCE_MS)) {
        decision->kind = DECISION_SEAL;
    }
}

static void decide_protection(const struct situation *situation, struct decision *decision)
{
    const struct topology_group *group = situation->group->stored;
    decision->is_urgent |= protection_is_unsettled(situation);
    /* A switch's hold makes its own seals, and would not survive one that cut a busy proxy off. */
    if (!situation->group->is_switching && protection_needs_seal(situation) &&
        are_proxies_done(situation, JOIN_FENCE_MS))
        decision->kind = DECISION_SEAL;
    for (size_t i = 1; i < group->server_count; i++)
        if (protection_judge(situation, i) != group->servers[i].sync)
            decision->kind = DECISION_RELIST;
}

static bool is_down(const struct situation *situation, struct error *reason)
{
    const struct group_memory *memory = situation->memory;
    const struct votes *votes = &memory->servers[0].votes;
    if (situation_has_restarted(situation)) {
        error_format(reason, "it has restarted");
        return true;
    }
    error_format(reason, "%zu of %zu witnesses have lost it", votes->lost, votes->witnesses);
    return memory->outvoted_ms &&
           (memory->lost_ms || situation->now_ms - memory->outvoted_ms >= OUTVOTED_DELAY_MS);
}

/* Returns whether that settles the decision. */
static bool decide_replacement(const struct situation *situation, struct decision *decision)
{
    const struct group_memory *memory = situation->memory;
    decision->is_down = is_down(situation, &decision->reason);
    if (!decision->is_down && !memory->lost_ms)
        return false;
    struct error obstacle;
    bool has_successor = succession_choose(situation, SUCCESSION_LIKELY, &obstacle);
    decision->is_urgent = memory->server_count > 1;
    if (!has_successor)
        error_format(&decision->reason, "%s, and it cannot be replaced: %s", decision->reason.text,
                     obstacle.text);
    else if (decision->is_down)
        decision->kind = DECISION_ELECT;
    else if (situation->now_ms - memory->lost_ms >= ROLL_CALL_DELAY_MS)
        decision->kind = DECISION_ROLL_CALL;
    return decision->kind == DECISION_ELECT;
}

struct decision regent_decide(const struct situation *situation)
{
    struct decision decision = {0};
    enum failover_step step = situation->group->stored->failover;
    bool is_ours = roles_are_ours(situation->group);
    if (is_ours && step == FAILOVER_ELECTING)
        decide_election(situation, &decision);
    else if (is_ours && decide_replacement(situation, &decision))
        return decision;
    else if (is_ours && step == FAILOVER_HOLDING)
        decide_hold(situation, &decision);
    else if (situation->group->awaits_replicas && situation_is_served(situation))
        decide_protection(situation, &decision);
    return decision;
}

/* A replica that is ahead of the new master needs a full copy, which writes must not wait for. */
static bool stays_listed(const struct situation *situation, size_t index, size_t successor)
{
    const struct server_info *own = &situation_view(situation, index)->info,
                             *next = &situation_view(situation, successor)->info;
    return succession_is_detached(situation, index) && server_info_has_synced(own) &&
           succession_is_whole(situation, index) && strcmp(own->history, next->history) == 0 &&
           own->offset <= next->offset;
}

static void relist(const struct situation *situation, struct topology *draft,
                   struct topology_group *group)
{
    for (size_t i = 1; i < group->server_count; i++) {
        enum topology_sync sync = protection_judge(situation, i);
        if (sync == SYNC_JOINING && group->servers[i].sync == SYNC_NONE)
            group->fence = draft->epoch + 1;
        group->servers[i].sync = sync;
    }
}

static void promote(const struct situation *situation, size_t successor, struct topology *draft,
                    struct topology_group *group)
{
    bool is_planned = group->failover == FAILOVER_HOLDING;
    for (size_t i = 1; !is_planned && i < group->server_count; i++)
        if (!stays_listed(situation, i, successor))
            group->servers[i].sync = SYNC_NONE;
    topology_promote(draft, group, successor, situation_view(situation, successor)->info.run_id);
    /* The former master has every write, so none needs to be answered without a replica. */
    if (is_planned && situation->group->awaits_replicas)
        group->servers[successor].sync = SYNC_WHOLE;
}

void regent_apply(const struct situation *situation, const struct decision *decision,
                  struct topology *draft)
{
    struct topology_group *group = topology_find_group(draft, situation->memory->id);
    if (decision->kind == DECISION_ELECT) {
        topology_set_failover(draft, group, FAILOVER_ELECTING);
    } else if (decision->kind == DECISION_GIVE_UP) {
        topology_set_failover(draft, group, FAILOVER_NONE);
    } else if (decision->kind == DECISION_RELIST) {
        relist(situation, draft, group);
    } else if (decision->kind == DECISION_PROMOTE) {
        promote(situation, decision->successor, draft, group);
    }
}
