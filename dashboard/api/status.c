/* GET /api/v1/status. */
#include "common/memory.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/move_list.h"

static json_t *describe_server(const struct dashboard *dashboard, size_t group, size_t index,
                               bool *healthy)
{
    struct role_verdict verdict = health_verdict(dashboard->health, group, index);
    const struct server_view *view = health_view(dashboard->health, group, index);
    *healthy &= verdict.state == SERVER_UP;
    return json_pack(
        "{ss ss ss so sn sn so so sb}", "role", topology_role_name(index), "state",
        roles_state_name(verdict.state), "redis",
        dashboard->topology->groups[group].servers[index].address.text, "redis_pid",
        view->answering ? json_integer(view->info.pid) : json_null(), "node", "node_pid", "detail",
        exchange_text_or_null(verdict.detail.text), "keys",
        view->answering ? json_integer(view->info.keys) : json_null(), "suspect",
        failover_situation(dashboard->failover, group).memory->servers[index].votes.lost > 0);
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
    json_t *ranges = topology_slot_ranges(topology);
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
    bool healthy = true;
    json_t *groups = describe_groups(dashboard, &healthy);
    exchange_reply(
        exchange, HTTP_OK,
        json_pack("{ss sI sb sO sO so so ss so}", "mode", topology_mode_name(topology->mode),
                  "epoch", (json_int_t)topology->epoch, "healthy", healthy, "dashboards",
                  roster->dashboards, "proxies", roster->proxies, "groups", groups, "moves",
                  move_list_open(dashboard), "cluster_id", topology->cluster_id, "store_error",
                  exchange_text_or_null(problem ? problem : roster->failure.text)));
}

void handle_status_get(struct exchange *exchange)
{
    exchange_with_roster(exchange, reply_with_status);
}
