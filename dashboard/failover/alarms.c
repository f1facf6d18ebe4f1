#include "dashboard/failover/alarms.h"

/* In native mode the bus is the witness. */
static enum alarm judge_by_bus(const struct situation *situation, size_t index, struct error *cause)
{
    const struct node_view *node = situation->group->members[index].node;
    if (node->bus_flags & CLUSTER_FAILED) {
        error_format(cause, "the bus takes its node to have failed");
        return ALARM_DOWN;
    }
    if (index == 0 && situation_has_restarted(situation)) {
        error_format(cause, "it has restarted");
        return ALARM_DOWN;
    }
    if (node->bus_flags & CLUSTER_SUSPECT)
        error_format(cause, "a master cannot reach its node");
    else if (situation->memory->servers[index].is_lost)
        error_format(cause, "the dashboard has lost it");
    else
        return ALARM_NONE;
    return ALARM_SUSPECT;
}

static enum alarm judge(const struct situation *situation, const struct decision *decision,
                        size_t index)
{
    const struct server_memory *memory = &situation->memory->servers[index];
    /* The proxies do not watch a group that has no replica. */
    bool is_agreed = situation->memory->server_count == 1 || memory->votes.witnesses == 1
                         ? memory->is_lost
                         : situation_is_outvoted(situation, index);
    /* A master that has only just been started for the first time has not failed. */
    bool is_down = decision->is_down && (memory->votes.lost > 0 || situation->memory->served_ms ||
                                         decision->kind == DECISION_ELECT);
    if (index == 0 ? is_down || (is_agreed && memory->is_lost) : is_agreed)
        return ALARM_DOWN;
    return memory->votes.lost > 0 ? ALARM_SUSPECT : ALARM_NONE;
}

static bool is_back(const struct situation *situation, size_t index)
{
    if (situation->memory->servers[index].alarm == ALARM_SUSPECT)
        return true;
    if (index == 0)
        return situation_is_served(situation) &&
               situation->group->stored->failover == FAILOVER_NONE;
    const struct server_memory *memory = &situation->memory->servers[index];
    return memory->level_ms > memory->alarm_ms && situation_view(situation, index)->info.link_up;
}

static void update(struct chronicle *chronicle, const struct situation *situation,
                   const struct decision *decision, size_t index)
{
    struct server_memory *memory = &situation->memory->servers[index];
    const struct address *address = &memory->address;
    int group = situation->memory->id;
    struct error count;
    error_format(&count, "%zu of %zu witnesses have lost it", memory->votes.lost,
                 memory->votes.witnesses);
    bool is_native = situation->group->is_native;
    enum alarm alarm =
        is_native ? judge_by_bus(situation, index, &count) : judge(situation, decision, index);
    if (alarm > memory->alarm) {
        if (memory->alarm == ALARM_NONE && (is_native || memory->votes.lost > 0))
            chronicle_add(chronicle, ENTRY_SUSPECT, group, address, "%s", count.text);
        if (alarm == ALARM_DOWN)
            chronicle_add(chronicle, ENTRY_DOWN, group, address, "%s",
                          index == 0 && decision->reason.text[0] ? decision->reason.text
                                                                 : count.text);
        memory->alarm = alarm;
        memory->alarm_ms = situation->now_ms;
    } else if (alarm == ALARM_NONE && memory->alarm != ALARM_NONE && is_back(situation, index)) {
        if (index > 0 && memory->alarm == ALARM_DOWN)
            chronicle_add(chronicle, ENTRY_REJOINED, group, address, "it is a replica of %s",
                          situation->memory->servers[0].address.text);
        else
            chronicle_add(chronicle, ENTRY_RECOVERED, group, address, "every witness has it again");
        memory->alarm = ALARM_NONE;
    }
}

void alarms_update(struct chronicle *chronicle, const struct situation *situation,
                   const struct decision *decision)
{
    for (size_t i = 0; i < situation->memory->server_count; i++)
        update(chronicle, situation, decision, i);
}
