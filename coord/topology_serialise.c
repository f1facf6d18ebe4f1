/* Writes the topology's stored form. */
#include "coord/topology.h"

#include <jansson.h>
#include <stdlib.h>

#include "common/memory.h"

/* `table` has an index for each slot. Those from `count` on stand for none. */
static json_t *ranges_by_index(const uint16_t *table, size_t count)
{
    json_t *ranges = memory_require(json_array());
    for (size_t i = 0; i < count; i++)
        json_array_append_new(ranges, memory_require(json_array()));
    for (unsigned first = 0, last = 0; first < SLOT_COUNT; first = ++last) {
        while (last + 1 < SLOT_COUNT && table[last + 1] == table[first])
            last++;
        if (table[first] < count)
            json_array_append_new(json_array_get(ranges, table[first]),
                                  memory_require(json_pack("[ii]", first, last)));
    }
    return ranges;
}

json_t *topology_slot_ranges(const struct topology *topology)
{
    return ranges_by_index(topology->owners, topology->group_count);
}

json_t *topology_move_ranges(const struct topology *topology)
{
    return ranges_by_index(topology->moving, topology->move_count);
}

static json_t *describe_moves(const struct topology *topology)
{
    json_t *moves = memory_require(json_array());
    json_t *ranges = topology_move_ranges(topology);
    for (size_t i = 0; i < topology->move_count; i++) {
        const struct topology_move *move = &topology->moves[i];
        json_array_append_new(
            moves, memory_require(json_pack(
                       "{sI si si sO ss sI ss* ss* so*}", "id", (json_int_t)move->id, "from",
                       move->from, "to", move->to, "slots", json_array_get(ranges, i), "step",
                       topology_step_name(move->step), "since", (json_int_t)move->since,
                       "target_run", *move->target_run ? move->target_run : NULL, "failure",
                       *move->failure ? move->failure : NULL, "by_key",
                       move->is_by_key ? json_true() : NULL)));
    }
    json_decref(ranges);
    return moves;
}

static json_t *describe_servers(const struct topology_group *group)
{
    json_t *servers = memory_require(json_array());
    for (size_t i = 0; i < group->server_count; i++) {
        const struct topology_server *server = &group->servers[i];
        json_array_append_new(
            servers, json_pack("{ss ss ss* so* ss* ss* so*}", "redis", server->address.text, "role",
                               topology_role_name(i), "sync",
                               server->sync == SYNC_NONE ? NULL : topology_sync_name(server->sync),
                               "successor", server->is_successor ? json_true() : NULL, "node",
                               topology_has_node(server) ? server->node.text : NULL, "node_id",
                               *server->node_id ? server->node_id : NULL, "stock",
                               server->is_stock ? json_true() : NULL));
    }
    return servers;
}

static json_t *describe_failover(const struct topology_group *group)
{
    if (group->failover == FAILOVER_NONE)
        return NULL;
    return memory_require(json_pack("{ss sI}", "step", topology_failover_name(group->failover),
                                    "since", (json_int_t)group->failover_since));
}

static json_t *describe_switch(const struct topology *topology)
{
    return memory_require(json_pack("{ss sI ss*}", "step",
                                    topology_switch_name(topology->switch_step), "since",
                                    (json_int_t)topology->switch_since, "failure",
                                    *topology->switch_failure ? topology->switch_failure : NULL));
}

static json_t *describe_groups(const struct topology *topology)
{
    json_t *groups = memory_require(json_array());
    json_t *ranges = topology_slot_ranges(topology);
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        json_array_append_new(
            groups,
            json_pack("{si si sI sO so so* ss*}", "id", group->id, "weight", group->weight, "fence",
                      (json_int_t)group->fence, "slots", json_array_get(ranges, i), "servers",
                      describe_servers(group), "failover", describe_failover(group), "promoted_run",
                      *group->promoted_run ? group->promoted_run : NULL));
    }
    json_decref(ranges);
    return groups;
}

/* Ages are written as runs of slots from slot 0 on: a length, an age, a length, and so on. */
static json_t *describe_arrivals(const struct topology *topology)
{
    json_t *ages = memory_require(json_array());
    for (unsigned first = 0, limit = 0; first < SLOT_COUNT; first = limit) {
        while (limit < SLOT_COUNT && topology->ages[limit] == topology->ages[first])
            limit++;
        json_array_append_new(ages, memory_require(json_integer(limit - first)));
        json_array_append_new(ages, memory_require(json_integer(topology->ages[first])));
    }
    return memory_require(json_pack("{sI sI so}", "commits", (json_int_t)topology->commits, "drift",
                                    (json_int_t)topology->drift, "ages", ages));
}

static json_t *describe_settings(const struct settings *settings, struct error *error)
{
    json_t *object = memory_require(json_object());
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        if (!setting_in_scope(id, SCOPE_CLUSTER) || settings_is_default(settings, id))
            continue;
        if (json_object_set_new(object, setting_name(id),
                                json_string(settings_text(settings, id))) != 0) {
            error_format(error, "the value of %s must be UTF-8 text", setting_name(id));
            json_decref(object);
            return NULL;
        }
    }
    return object;
}

char *topology_serialise(const struct topology *topology, struct error *error)
{
    if (!topology_validate(topology, error))
        return NULL;
    json_t *settings = describe_settings(topology->settings, error);
    if (!settings)
        return NULL;
    json_t *root = memory_require(
        json_pack("{si ss sI ss so si so sI so}", "format", TOPOLOGY_FORMAT, "cluster_id",
                  topology->cluster_id, "epoch", (json_int_t)topology->epoch, "mode",
                  topology_mode_name(topology->mode), "settings", settings, "last_group",
                  topology->last_group, "groups", describe_groups(topology), "last_move",
                  (json_int_t)topology->last_move, "moves", describe_moves(topology)));
    if (topology->switch_step != SWITCH_NONE || topology->switch_since > 0)
        json_object_set_new(root, "switch", describe_switch(topology));
    if (topology->roll_call > 0)
        json_object_set_new(root, "roll_call", json_integer((json_int_t)topology->roll_call));
    if (topology->commits > 0)
        json_object_set_new(root, "arrivals", describe_arrivals(topology));
    char *line = memory_require(json_dumps(root, JSON_COMPACT));
    char *document = memory_format("%s\n", line);
    free(line);
    json_decref(root);

    /* What is stored must be readable, or no process could start again. */
    struct topology *read_back = topology_parse(slice_of(document), error);
    if (!read_back) {
        free(document);
        return NULL;
    }
    topology_release(read_back);
    return document;
}
