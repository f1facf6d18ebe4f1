/* A leading dashboard in the model of failover_world.h. It runs the real decisions, on views that
 * are late by chance, and can be replaced at any tick by one that remembers nothing. */
#pragma once

#include <sys/param.h>

#include "tests/unit/failover_world.h"

struct leader {
    struct world *world;
    struct server_view views[MOST_SERVERS]; /* by number of server, as is the next */
    bool spared[MOST_SERVERS];
    struct role_member members[MOST_SERVERS];
    struct role_group group;
    struct group_memory memory;
    int blind_to; /* a server that it alone cannot reach */
    int64_t roll_call_ms;
    bool is_urgent;
};

static inline void leader_follow(struct leader *leader)
{
    const struct topology *topology = leader->world->stored;
    const struct topology_group *stored = &topology->groups[0];
    for (size_t i = 0; i < stored->server_count; i++) {
        int number = world_number(&stored->servers[i].address);
        leader->members[i] = (struct role_member){.address = &stored->servers[i].address,
                                                  .view = &leader->views[number],
                                                  .spared = leader->spared[number],
                                                  .is_left_over = true};
    }
    leader->group = (struct role_group){.stored = stored,
                                        .members = leader->members,
                                        .awaits_replicas = topology_awaits_replicas(topology)};
    group_memory_follow(&leader->memory, stored, leader->world->now_ms);
}

static inline void leader_replace(struct leader *leader, struct world *world)
{
    group_memory_clear(&leader->memory);
    *leader = (struct leader){.world = world, .blind_to = NOBODY};
    leader_follow(leader);
}

/* Takes over the draft. */
static inline void leader_store(struct leader *leader, struct topology *draft)
{
    draft->epoch++;
    topology_tidy_sync(draft);
    topology_release(leader->world->stored);
    leader->world->stored = draft;
    leader_follow(leader);
}

static inline struct situation leader_situation(struct leader *leader)
{
    const struct world *world = leader->world;
    int64_t waited_ms = world->now_ms - leader->roll_call_ms;
    struct situation situation = {.now_ms = world->now_ms,
                                  .down_after_ms = world->down_after_ms,
                                  .group = &leader->group,
                                  .memory = &leader->memory,
                                  .polled_ms = world->now_ms,
                                  .applied =
                                      MIN(world->proxies[0].applied, world->proxies[1].applied),
                                  .is_roll_complete = waited_ms >= 1000 && waited_ms < 2500};
    situation.applied_present = UINT64_MAX;
    for (const struct model_proxy *proxy = world->proxies; proxy < world->proxies + PROXIES;
         proxy++)
        if (proxy->roll_call >= world->stored->roll_call)
            situation.applied_present = MIN(situation.applied_present, proxy->applied);
    for (int i = 0; i < world->count; i++) {
        bool is_lost = situation_has_lost(&situation, i);
        struct votes votes = {1 + PROXIES, is_lost, 1, is_lost};
        for (const struct model_proxy *proxy = world->proxies; proxy < world->proxies + PROXIES;
             proxy++) {
            bool is_present = proxy->roll_call >= world->stored->roll_call;
            is_lost = proxy->has_lost[world_number(leader->members[i].address)];
            votes.lost += is_lost;
            votes.present += is_present;
            votes.present_lost += is_present && is_lost;
        }
        leader->memory.servers[i].votes = votes;
    }
    leader->group.regime = regent_observe(&situation);
    return situation;
}

static inline bool leader_look(struct leader *leader, int number)
{
    const struct world *world = leader->world;
    const struct model_server *server = &world->servers[number];
    struct server_view *view = &leader->views[number];
    view->is_refusing = server->is_dead;
    if (!world_reaches(server, false) || number == leader->blind_to) {
        view->silent_since_ms = view->silent_since_ms ? view->silent_since_ms : world->now_ms;
        if (server->is_dead || world->now_ms - view->silent_since_ms >= world->down_after_ms) {
            view->checked = true;
            view->answering = false;
        }
        return false;
    }
    struct server_info info = world_info(world, number);
    if (!view->answering || strcmp(view->info.run_id, info.run_id) != 0)
        view->connected_ms = world->now_ms;
    view->checked = view->answering = true;
    view->silent_since_ms = 0;
    view->asked_ms = world->now_ms;
    view->info = info;
    return true;
}

static inline void leader_check(struct leader *leader, size_t index)
{
    struct world *world = leader->world;
    int number = world_number(leader->members[index].address);
    if (!leader_look(leader, number))
        return;
    leader_situation(leader);
    struct role_verdict verdict = roles_judge(&leader->group, index, world->now_ms);
    leader->spared[number] = leader->members[index].spared = verdict.spared;
    if (world->servers[number].marker < leader->group.stored->fence) {
        world->servers[number].marker = leader->group.stored->fence;
    } else if (verdict.order != ORDER_NONE) {
        world_replicaof(world, number,
                        verdict.order == ORDER_FOLLOW ? world_master(world->stored) : NOBODY,
                        verdict.order == ORDER_STAND_ALONE);
        leader->views[number].changed_ms = world->now_ms;
        leader_look(leader, number);
    }
}

static inline void leader_seal(struct leader *leader)
{
    struct world *world = leader->world;
    int number = world_master(world->stored);
    uint64_t fence = leader->group.stored->fence;
    if (!world_reaches(&world->servers[number], false) || !world->servers[number].is_master)
        return;
    world->servers[number].marker = fence;
    for (struct model_proxy *proxy = world->proxies; proxy < world->proxies + PROXIES; proxy++)
        if (proxy->applied < fence)
            proxy->run = proxy->write = 0;
    leader->memory.seal = (struct seal){fence, world_info(world, number)};
}

static inline void leader_tick(struct leader *leader)
{
    struct world *world = leader->world;
    for (int i = 0; i < world->count; i++)
        if (world_chance(world, leader->is_urgent ? 50 : 10))
            leader_check(leader, i);
    struct situation situation = leader_situation(leader);
    struct decision decision = regent_decide(&situation);
    leader->is_urgent = decision.is_urgent;
    bool calls_roll =
        decision.kind == DECISION_ROLL_CALL && world->now_ms - leader->roll_call_ms >= 3000;
    if (!world_chance(world, 50))
        return;
    if (decision.kind == DECISION_SEAL) {
        leader_seal(leader);
    } else if (calls_roll || decision.kind >= DECISION_ELECT) {
        struct topology *draft = topology_copy(world->stored);
        if (calls_roll) {
            draft->roll_call = draft->epoch + 1;
            leader->roll_call_ms = world->now_ms;
        } else {
            regent_apply(&situation, &decision, draft);
        }
        leader_store(leader, draft);
    }
}
