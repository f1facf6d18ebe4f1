/* The topology's failovers, and the lists of replicas that are in sync. */
#include "coord/topology.h"

#include <stdio.h>

void topology_set_failover(struct topology *draft, struct topology_group *group,
                           enum failover_step step)
{
    group->failover = step;
    group->failover_since = step == FAILOVER_NONE ? 0 : draft->epoch + 1;
    for (size_t i = 0; i < group->server_count; i++)
        group->servers[i].is_successor = false;
    if (step == FAILOVER_HOLDING)
        draft->roll_call = group->fence = group->failover_since;
    for (size_t i = 0; step != FAILOVER_NONE && i < draft->move_count; i++) {
        struct topology_move *move = &draft->moves[i];
        if (move->step == MOVE_HOLDING && (move->from == group->id || move->to == group->id))
            topology_set_step(draft, move, MOVE_COPYING);
    }
}

void topology_promote(struct topology *draft, struct topology_group *group, size_t index,
                      const char *run_id)
{
    struct topology_server former = group->servers[0];
    group->servers[0] = group->servers[index];
    group->servers[0].sync = SYNC_NONE;
    group->servers[index] = former;
    group->fence = draft->epoch + 1;
    snprintf(group->promoted_run, sizeof(group->promoted_run), "%s", run_id);
    topology_set_failover(draft, group, FAILOVER_NONE);
}

bool topology_awaits_replicas(const struct topology *topology)
{
    return strcmp(settings_text(topology->settings, SETTING_WRITE_ACKS), "replica") == 0;
}

size_t topology_count_sync(const struct topology_group *group, enum topology_sync least)
{
    size_t count = 0;
    for (size_t i = 1; i < group->server_count; i++)
        count += group->servers[i].sync >= least;
    return count;
}

void topology_tidy_sync(struct topology *topology)
{
    bool awaits = topology_awaits_replicas(topology);
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        for (size_t j = 0; j < group->server_count && (j == 0 || !awaits); j++)
            group->servers[j].sync = SYNC_NONE;
    }
}

size_t topology_find_server(const struct topology_group *group, const struct address *address)
{
    size_t index = 0;
    while (index < group->server_count && !address_equal(&group->servers[index].address, address))
        index++;
    return index;
}

size_t topology_find_successor(const struct topology_group *group)
{
    for (size_t i = 1; group->failover != FAILOVER_NONE && i < group->server_count; i++)
        if (group->servers[i].is_successor)
            return i;
    return 0;
}

const char *topology_failover_name(enum failover_step step)
{
    static const char *const names[] = {
        [FAILOVER_NONE] = "none", [FAILOVER_HOLDING] = "holding", [FAILOVER_ELECTING] = "electing"};
    return names[step];
}

const char *topology_sync_name(enum topology_sync sync)
{
    static const char *const names[] = {
        [SYNC_NONE] = "none", [SYNC_JOINING] = "joining", [SYNC_WHOLE] = "whole"};
    return names[sync];
}
