#include "dashboard/failover/situation.h"

#include <stdlib.h>

#include "common/memory.h"

static const struct server_memory *find_server(const struct group_memory *memory,
                                               const struct address *address)
{
    for (size_t i = 0; i < memory->server_count; i++)
        if (address_equal(&memory->servers[i].address, address))
            return &memory->servers[i];
    return NULL;
}

static struct server_memory *follow_servers(const struct group_memory *memory,
                                            const struct topology_group *group, bool keeps_master)
{
    struct server_memory *servers = memory_new(group->server_count, sizeof(*servers));
    for (size_t i = 0; i < group->server_count; i++) {
        const struct server_memory *known = find_server(memory, &group->servers[i].address);
        if (known && keeps_master) {
            servers[i] = *known;
        } else if (known) {
            servers[i].alarm = known == memory->servers ? ALARM_DOWN : known->alarm;
            servers[i].is_lost = known->is_lost;
            memcpy(servers[i].foreign_history, known->foreign_history,
                   sizeof(known->foreign_history));
        }
        servers[i].address = group->servers[i].address;
        if (group->servers[i].sync != SYNC_JOINING)
            servers[i].joined_epoch = 0;
        else if (!servers[i].joined_epoch)
            servers[i].joined_epoch = group->fence;
    }
    return servers;
}

void group_memory_follow(struct group_memory *memory, const struct topology_group *group,
                         int64_t now_ms)
{
    bool keeps_master =
        memory->servers && address_equal(&memory->servers[0].address, topology_master(group));
    struct server_memory *servers = follow_servers(memory, group, keeps_master);
    /* A promoted replica may die before it is next seen. */
    bool was_promoted = memory->servers && !keeps_master && group->fence > memory->fence;
    free(memory->servers);
    if (!keeps_master)
        *memory = (struct group_memory){.id = group->id, .began_ms = now_ms, .fence_ms = now_ms};
    if (was_promoted)
        memcpy(memory->run_id, group->promoted_run, sizeof(memory->run_id));
    memory->servers = servers;
    memory->server_count = group->server_count;
    if (memory->step_epoch != group->failover_since)
        memory->step_ms = now_ms;
    if (memory->fence != group->fence)
        memory->fence_ms = now_ms;
    memory->step_epoch = group->failover_since;
    memory->fence = group->fence;
}

void group_memory_clear(struct group_memory *memory)
{
    free(memory->servers);
    *memory = (struct group_memory){0};
}

bool situation_is_outvoted(const struct situation *situation, size_t index)
{
    const struct votes *votes = &situation->memory->servers[index].votes;
    return situation->polled_ms &&
           ((votes->lost > 1 && 2 * votes->lost > votes->witnesses) ||
            (situation->is_roll_complete && 2 * votes->present_lost > votes->present));
}

bool situation_has_restarted(const struct situation *situation)
{
    const struct server_view *view = situation_view(situation, 0);
    const struct server_info *info = &view->info;
    const char *known = situation->memory->run_id;
    if (!view->answering || strcmp(info->run_id, situation->group->stored->promoted_run) == 0)
        return false;
    /* This is seen even by a dashboard that never met the earlier process. */
    bool waits_since_boot = !info->is_master && info->master_port == 0 && info->link_down_s < 0;
    return waits_since_boot || (*known && strcmp(info->run_id, known) != 0);
}

bool situation_is_served(const struct situation *situation)
{
    const struct server_view *view = situation_view(situation, 0);
    return view->answering && view->info.is_master && !situation_has_restarted(situation);
}

static void note_since(int64_t *since_ms, bool is_so, int64_t now_ms)
{
    if (!is_so)
        *since_ms = 0;
    else if (!*since_ms)
        *since_ms = now_ms;
}

static void observe_replica(const struct situation *situation, size_t index)
{
    const struct group_memory *group = situation->memory;
    struct server_memory *memory = &group->servers[index];
    const struct server_view *view = situation_view(situation, index);
    bool has_copy = view->answering && server_info_has_synced(&view->info);
    note_since(&memory->gone_ms, view->is_refusing || (view->answering && !has_copy),
               situation->now_ms);
    if (has_copy && view->info.link_up &&
        roles_find_source(situation->group, &view->info) == group->server_count &&
        strcmp(view->info.history, group->served.history) != 0)
        memcpy(memory->foreign_history, view->info.history, sizeof(memory->foreign_history));

    /* A master that has restarted counts from 0 again. */
    if (memory->goal_offset > group->served.offset)
        memory->goal_offset = group->served.offset;
    /* Its link may be down by now, as it is when the master has died. */
    bool is_comparable = has_copy && strcmp(view->info.history, group->served.history) == 0;
    if (memory->goal_ms && is_comparable && view->asked_ms >= memory->goal_ms &&
        view->info.offset >= memory->goal_offset) {
        memory->level_ms =
            view->info.offset >= group->served.offset ? group->served_ms : memory->goal_ms;
        memory->goal_ms = 0;
    }
    if (!memory->goal_ms && group->served_ms > memory->level_ms) {
        memory->goal_ms = group->served_ms;
        memory->goal_offset = group->served.offset;
    }
}

void situation_observe(const struct situation *situation)
{
    struct group_memory *memory = situation->memory;
    const struct server_view *master = situation_view(situation, 0);
    if (master->answering && !situation_has_restarted(situation))
        memcpy(memory->run_id, master->info.run_id, sizeof(memory->run_id));
    if (situation_is_served(situation)) {
        memory->served = master->info;
        memory->served_ms = master->asked_ms;
    }
    note_since(&memory->lost_ms, situation_has_lost(situation, 0), situation->now_ms);
    note_since(&memory->outvoted_ms, situation_is_outvoted(situation, 0), situation->now_ms);
    for (size_t i = 1; i < memory->server_count; i++)
        observe_replica(situation, i);
}
