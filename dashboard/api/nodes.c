/* GET /api/v1/nodes: what each node thinks of the others. Only doubts are listed, since all the
 * opinions would grow with the square of the nodes. */
#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/api/handlers.h"

enum {
    DOUBT_LIMIT = 64 /* for each node */
};

/* NULL if the speaker has none. */
static const char *find_doubt(const struct cluster_map *map, const struct topology_server *other)
{
    const struct cluster_node *node = cluster_map_find(map, other->node_id);
    if (!node)
        return "unknown";
    if (node->flags & CLUSTER_FAILED)
        return "failed";
    if (node->flags & CLUSTER_SUSPECT)
        return "suspect";
    return node->is_connected ? NULL : "disconnected";
}

static void add_doubts(json_t *doubts, const struct topology *topology,
                       const struct cluster_map *map)
{
    for (size_t i = 0; i < topology->group_count; i++) {
        for (size_t j = 0; j < topology->groups[i].server_count; j++) {
            const struct topology_server *other = &topology->groups[i].servers[j];
            const char *doubt = other->node.port ? find_doubt(map, other) : NULL;
            if (doubt && json_array_size(doubts) < DOUBT_LIMIT)
                json_array_append_new(doubts,
                                      json_pack("{ss ss}", "node", other->node.text, "as", doubt));
        }
    }
}

static const char *find_problem(const struct node_view *view, const struct topology_server *server)
{
    if (!view->answering)
        return view->failure.text[0] ? view->failure.text : "it has not answered yet";
    if (!node_is_heard(view, server))
        return "another node answers at its address";
    return view->map ? NULL : "it is not in native mode";
}

static json_t *describe_node(const struct dashboard *dashboard, const struct topology_group *group,
                             size_t index, const struct node_view *view)
{
    const struct topology_server *server = &group->servers[index];
    const struct cluster_map *trusted = mirror_map(dashboard->mirror);
    const char *problem = find_problem(view, server);
    json_t *doubts = memory_require(json_array());
    if (!problem)
        add_doubts(doubts, dashboard->topology, view->map);
    return json_pack(
        "{ss si ss so so so so so so}", "node", server->node.text, "group", group->id, "role",
        topology_role_name(index), "problem", exchange_text_or_null(problem), "cluster_ok",
        problem ? json_null() : json_boolean(view->is_cluster_ok), "current_epoch",
        problem ? json_null() : json_integer((json_int_t)view->current_epoch), "agrees",
        problem || !trusted ? json_null() : json_boolean(cluster_map_agrees(view->map, trusted)),
        "age_ms", problem ? json_null() : json_integer(clock_now_ms() - view->asked_ms), "doubts",
        doubts);
}

void handle_nodes_get(struct exchange *exchange)
{
    const struct dashboard *dashboard = exchange->dashboard;
    json_t *nodes = memory_require(json_array());
    for (size_t i = 0; i < dashboard->topology->group_count; i++) {
        const struct topology_group *group = &dashboard->topology->groups[i];
        for (size_t j = 0; j < group->server_count; j++) {
            const struct node_view *view = health_group(dashboard->health, i)->members[j].node;
            if (view)
                json_array_append_new(nodes, describe_node(dashboard, group, j, view));
        }
    }
    exchange_reply(exchange, HTTP_OK, json_pack("{so}", "nodes", nodes));
}
