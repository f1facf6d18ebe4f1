#include "dashboard/failover/protection.h"

#include <sys/param.h>

enum {
    /* Writes wait this long for a replica that has stalled, within down-after-ms. */
    LONGEST_STALL_MS = 2000,
    SHORTEST_STALL_MS = 500,
    TURNING_MS = 500, /* for a former master to link up with its successor */
};

static int64_t stall_limit_ms(const struct situation *situation)
{
    return MAX(MIN(situation->down_after_ms, LONGEST_STALL_MS), SHORTEST_STALL_MS);
}

static bool has_fallen_out(const struct situation *situation, size_t index)
{
    const struct group_memory *group = situation->memory;
    const struct server_memory *memory = &group->servers[index];
    const struct server_view *view = situation_view(situation, index);
    int64_t limit_ms = stall_limit_ms(situation);
    bool may_be_turning = !view->is_refusing && group->served_ms - group->began_ms < TURNING_MS;
    if (memory->gone_ms && group->served_ms > memory->gone_ms && !may_be_turning)
        return true;
    /* It may be this dashboard that has stalled, and has not asked it since. */
    bool was_asked = !view->answering || view->asked_ms - memory->goal_ms > limit_ms / 2 ||
                     view_silence_ms(view, situation->now_ms) > limit_ms / 2;
    return memory->goal_ms && group->served_ms - memory->goal_ms > limit_ms && was_asked;
}

static bool is_linked(const struct situation *situation, size_t index)
{
    const struct server_view *view = situation_view(situation, index);
    return view->answering && server_info_has_synced(&view->info) && view->info.link_up &&
           roles_find_source(situation->group, &view->info) == 0 &&
           strcmp(view->info.history, situation->memory->served.history) == 0;
}

static bool is_sealed_for(const struct situation *situation, size_t index)
{
    const struct group_memory *memory = situation->memory;
    return memory->seal.epoch >= MAX(memory->servers[index].joined_epoch, 1) &&
           strcmp(memory->seal.info.history, memory->served.history) == 0;
}

enum topology_sync protection_judge(const struct situation *situation, size_t index)
{
    const struct group_memory *memory = situation->memory;
    enum topology_sync sync = situation->group->stored->servers[index].sync;
    if (has_fallen_out(situation, index))
        return SYNC_NONE;
    if (!is_linked(situation, index))
        return sync;
    int64_t level_ms = memory->servers[index].level_ms;
    bool is_level = level_ms && memory->served_ms - level_ms <= stall_limit_ms(situation) / 2;
    /* In native mode proxies wait for a linked replica without being told. */
    if (situation->group->is_native)
        return is_level ? SYNC_WHOLE : sync;
    if (sync == SYNC_NONE && is_level)
        return SYNC_JOINING;
    if (sync == SYNC_JOINING && is_sealed_for(situation, index) &&
        situation_view(situation, index)->info.offset >= memory->seal.info.offset)
        return SYNC_WHOLE;
    return sync;
}

bool protection_needs_seal(const struct situation *situation)
{
    const struct topology_group *group = situation->group->stored;
    for (size_t i = 1; !situation->group->is_native && i < group->server_count; i++)
        if (group->servers[i].sync == SYNC_JOINING && !is_sealed_for(situation, i))
            return true;
    return false;
}

bool protection_is_unsettled(const struct situation *situation)
{
    const struct topology_group *group = situation->group->stored;
    for (size_t i = 1; i < group->server_count; i++) {
        enum topology_sync sync = group->servers[i].sync;
        if (sync == SYNC_NONE ? is_linked(situation, i)
                              : sync == SYNC_JOINING || situation->memory->servers[i].gone_ms)
            return true;
    }
    return false;
}
