/* GET /api/v1/status. */
#include "common/memory.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/move_list.h"

static void add_node(json_t *entry, const struct topology *topology,
                     const struct topology_server *server, const struct role_member *member)
{
    bool is_heard = node_is_heard(member->node, server);
    int64_t pid = !is_heard          ? 0
                  : server->is_stock ? member->view->info.pid
                                     : member->node->status.pid;
    json_object_update_new(
        entry,
        json_pack("{ss? so ss? sb ss? so}", "node", member->node ? server->node.text : NULL,
                  "node_pid", pid ? json_integer(pid) : json_null(), "node_id",
                  *server->node_id ? server->node_id : NULL, "stock", server->is_stock, "node_mode",
                  is_heard ? node_mode_word(member->node->status.mode) : NULL, "node_current",
                  is_heard ? json_boolean(orders_is_current(topology, member->node))
                           : json_null()));
    if (topology_has_node(server) && !server->is_stock)
        json_object_set_new(entry, "metrics", roster_metrics_url(server->node.text));
}

static json_t *describe_server(const struct dashboard *dashboard, size_t group, size_t index,
                               bool *healthy)
{
    struct role_verdict verdict = health_verdict(dashboard->health, group, index);
    const struct role_member *member = &health_group(dashboard->health, group)->members[index];
    const struct server_view *view = member->view;
    bool is_suspect =
        failover_situation(dashboard->failover, group).memory->servers[index].votes.lost > 0 ||
        (member->node && member->node->bus_flags);
    *healthy &= verdict.state == SERVER_UP;
    json_t *entry = json_pack(
        "{ss ss ss so sn sn so so sb}", "role", topology_role_name(index), "state",
        roles_state_name(verdict.state), "redis", member->address->text, "redis_pid",
        view->answering ? json_integer(view->info.pid) : json_null(), "node", "node_pid", "detail",
        exchange_text_or_null(verdict.detail.text), "keys",
        view->answering ? json_integer(view->info.keys) : json_null(), "suspect", is_suspect);
    add_node(entry, dashboard->topology, &dashboard->topology->groups[group].servers[index],
             member);
    return entry;
}

/* The topology leaves a slot that the bus gives to nobody with its last owner. */
static json_t *describe_slots(const struct dashboard *dashboard)
{
    const struct cluster_map *map = mirror_map(dashboard->mirror);
    if (!map)
        return topology_slot_ranges(dashboard->topology);
    struct topology *served = topology_copy(dashboard->topology);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (map->owners[slot] == CLUSTER_NO_NODE)
            served->owners[slot] = TOPOLOGY_NO_OWNER;
    json_t *ranges = topology_slot_ranges(served);
    topology_release(served);
    return ranges;
}

static json_t *describe_switch(const struct dashboard *dashboard)
{
    const struct topology *topology = dashboard->topology;
    if (topology->switch_step == SWITCH_NONE)
        return json_null();
    return json_pack("{ss ss so}", "to", topology_mode_name(topology_switch_target(topology)),
                     "step", topology_switch_name(topology->switch_step), "detail",
                     exchange_text_or_null(switcher_detail(dashboard->switcher)));
}

static void add_failover(json_t *entry, const struct dashboard *dashboard, size_t index)
{
    const struct topology_group *group = &dashboard->topology->groups[index];
    const char *protection = !topology_awaits_replicas(dashboard->topology) ? NULL
                             : topology_count_sync(group, SYNC_WHOLE) > 0   ? "protected"
                                                                            : "unprotected";
    json_object_set_new(entry, "protection", exchange_text_or_null(protection));
    json_object_set_new(entry, "failover",
                        exchange_text_or_null(group->failover == FAILOVER_NONE
                                                  ? NULL
                                                  : topology_failover_name(group->failover)));
    json_object_set_new(entry, "detail",
                        exchange_text_or_null(failover_detail(dashboard->failover, index)));
}

static json_t *describe_groups(const struct dashboard *dashboard, bool *healthy)
{
    const struct topology *topology = dashboard->topology;
    json_t *groups = memory_require(json_array());
    json_t *ranges = describe_slots(dashboard);
    for (size_t i = 0; i < topology->group_count; i++) {
        json_t *servers = memory_require(json_array());
        for (size_t j = 0; j < topology->groups[i].server_count; j++)
            json_array_append_new(servers, describe_server(dashboard, i, j, healthy));
        json_array_append_new(groups, json_pack("{si si sO so}", "id", topology->groups[i].id,
                                                "weight", topology->groups[i].weight, "slots",
                                                json_array_get(ranges, i), "servers", servers));
        add_failover(json_array_get(groups, i), dashboard, i);
    }
    json_decref(ranges);
    return groups;
}

static void reply_with_status(struct exchange *exchange, const struct roster *roster)
{
    const struct dashboard *dashboard = exchange->dashboard;
    const struct topology *topology = dashboard->topology;
    const char *problem = follower_problem(dashboard->follower);
    struct error bus = {0};
    bool healthy = mirror_is_sound(dashboard->mirror, &bus);
    json_t *groups = describe_groups(dashboard, &healthy);
    exchange_reply(
        exchange, HTTP_OK,
        json_pack("{ss sI sb sO sO so so ss so so so so}", "mode",
                  topology_mode_name(topology->mode), "epoch", (json_int_t)topology->epoch,
                  "healthy", healthy, "dashboards", roster->dashboards, "proxies", roster->proxies,
                  "groups", groups, "moves", move_list_open(dashboard), "cluster_id",
                  topology->cluster_id, "store_error",
                  exchange_text_or_null(problem ? problem : roster->failure.text), "bus_error",
                  exchange_text_or_null(bus.text), "switch", describe_switch(dashboard),
                  "switch_failure", exchange_text_or_null(topology->switch_failure)));
}

void handle_status_get(struct exchange *exchange)
{
    exchange_with_roster(exchange, reply_with_status);
}
