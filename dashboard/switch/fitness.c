#include "dashboard/switch/fitness.h"

#include <arpa/inet.h>
#include <inttypes.h>

#include "dashboard/nodes/orders.h"

static bool check_members(const struct topology *topology, const struct cluster_map *map,
                          struct error *reason)
{
    size_t count = 0;
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        const struct cluster_node *master = cluster_map_find(map, group->servers[0].node_id);
        for (size_t j = 0; j < group->server_count; j++, count++) {
            const char *name = group->servers[j].node.text;
            const struct cluster_node *node = cluster_map_find(map, group->servers[j].node_id);
            if (!node)
                return error_set(reason, "does not know node %s", name);
            if (j == 0 ? !(node->flags & CLUSTER_MASTER)
                       : cluster_map_node(map, node->master) != master)
                return error_set(reason, "does not take node %s for a %s of group %d", name,
                                 topology_role_name(j), group->id);
            if (node->flags & (CLUSTER_SUSPECT | CLUSTER_FAILED))
                return error_set(reason, "cannot reach node %s on the bus; check port %d", name,
                                 node->bus_port);
            if (!node->is_connected)
                return error_set(reason, "has no link to node %s on the bus; check port %d", name,
                                 node->bus_port);
        }
    }
    return count == map->node_count ||
           error_set(reason, "knows a node that is in no group; make it answer the dashboard, or "
                             "run CLUSTER FORGET for it on every node");
}

static bool check_slots(const struct topology *topology, const struct cluster_map *map,
                        struct error *reason)
{
    if (map->open_count > 0)
        return error_set(reason,
                         "is migrating slot %d; let that end, or run redis-cli --cluster fix",
                         map->open[0].slot);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (slot > 0 && map->owners[slot] == map->owners[slot - 1] &&
            topology->owners[slot] == topology->owners[slot - 1])
            continue;
        const struct topology_group *group = &topology->groups[topology->owners[slot]];
        const struct cluster_node *owner = cluster_map_node(map, map->owners[slot]);
        if (!owner)
            return error_set(reason, "has no owner for slot %u; run redis-cli --cluster fix", slot);
        if (strcmp(owner->id, group->servers[0].node_id) != 0)
            return error_set(reason, "does not give slot %u to group %d", slot, group->id);
    }
    return true;
}

bool fitness_has_map(const struct topology *topology, const struct node_view *node,
                     struct error *reason)
{
    if (!node->map)
        error_format(reason, "has not shown its map");
    else if (check_members(topology, node->map, reason) &&
             check_slots(topology, node->map, reason) &&
             (node->is_cluster_ok || error_set(reason, "takes the cluster to be down")))
        return true;
    return error_set(reason, "node %s %s", node->address.text, reason->text);
}

bool fitness_is_sound(const struct role_group *group, size_t index, int64_t now_ms,
                      struct error *reason)
{
    const struct topology_server *server = &group->stored->servers[index];
    const struct role_member *member = &group->members[index];
    struct role_verdict verdict = roles_judge(group, index, now_ms);
    if (verdict.state != SERVER_UP)
        return error_set(reason, "group %d is not healthy: %s %s is %s: %s", group->stored->id,
                         topology_role_name(index), server->address.text,
                         roles_state_name(verdict.state), verdict.detail.text);
    if (!member->node)
        return error_set(reason,
                         "server %s has no node; start one beside it with keyway-server "
                         "--initial-mode proxied --attach %s",
                         server->address.text, server->address.text);
    if (!member->node->answering)
        return error_set(reason, "node %s of server %s does not answer: %s", server->node.text,
                         server->address.text, member->node->failure.text);
    if (!node_is_heard(member->node, server) ||
        (!server->is_stock &&
         strcmp(member->node->status.server_run_id, member->view->info.run_id) != 0))
        return error_set(reason, "node %s is not the one that server %s had", server->node.text,
                         server->address.text);
    if (member->node->status.awaits_mode)
        return error_set(reason, "node %s has restarted", server->node.text);
    return true;
}

static void add(struct obstacles *obstacles, const struct error *reason, bool is_lasting)
{
    if (obstacles->count < FITNESS_REASON_LIMIT)
        obstacles->reasons[obstacles->count] = *reason;
    obstacles->count++;
    obstacles->is_lasting |= is_lasting;
}

static bool is_numeric(const char *host)
{
    struct in6_addr ignored;
    return inet_pton(AF_INET, host, &ignored) == 1 || inet_pton(AF_INET6, host, &ignored) == 1;
}

/* Whether the node could ever take part, as it is set up. */
static bool check_kind(const struct topology *topology, const struct topology_server *server,
                       const struct node_view *node, struct error *reason)
{
    if (server->is_stock)
        return error_set(reason,
                         "%s is a stock cluster node, which proxied mode cannot use; put a "
                         "keyway-server in its place",
                         server->address.text);
    if (node && !is_numeric(server->node.host))
        return error_set(reason,
                         "node %s announces a name, and the bus needs an IP address; restart it "
                         "with one",
                         server->node.text);
    if (node && node->answering && node->status.mode_epoch > topology->epoch)
        return error_set(reason,
                         "node %s has had orders from epoch %" PRIu64 ", which is not this "
                         "topology's; restart it with an empty directory",
                         server->node.text, node->status.mode_epoch);
    return true;
}

/* Returns false if a server is not sound. */
static bool judge_group(const struct topology *topology, const struct role_group *group,
                        int64_t now_ms, struct obstacles *obstacles)
{
    struct error reason;
    bool is_sound = true;
    if (group->stored->failover != FAILOVER_NONE) {
        error_format(&reason, "group %d is failing over", group->stored->id);
        add(obstacles, &reason, false);
        return false;
    }
    for (size_t i = 0; i < group->stored->server_count; i++) {
        const struct node_view *node = group->members[i].node;
        if (!check_kind(topology, &group->stored->servers[i], node, &reason))
            add(obstacles, &reason, true);
        if (!fitness_is_sound(group, i, now_ms, &reason)) {
            add(obstacles, &reason, false);
            is_sound = false;
        } else if (!orders_has_mode(topology, node)) {
            error_format(&reason, "node %s is not in %s mode yet", node->address.text,
                         topology_mode_name(topology->mode));
            add(obstacles, &reason, false);
        }
    }
    return is_sound;
}

void fitness_judge(const struct topology *topology, const struct role_group *groups, int64_t now_ms,
                   struct obstacles *obstacles)
{
    struct error reason;
    if (topology->move_count > 0) {
        error_format(&reason, "%zu move%s open; wait for the end, or run keyway slots cancel",
                     topology->move_count, topology->move_count == 1 ? " is" : "s are");
        add(obstacles, &reason, true);
    }
    size_t count = 0;
    bool checks_maps = topology->mode == TOPOLOGY_NATIVE;
    for (size_t i = 0; i < topology->group_count; i++) {
        checks_maps &= judge_group(topology, &groups[i], now_ms, obstacles);
        count += topology->groups[i].server_count;
    }
    if (count > CLUSTER_NODE_LIMIT) {
        error_format(&reason, "there are %zu servers, and native mode allows %d", count,
                     CLUSTER_NODE_LIMIT);
        add(obstacles, &reason, true);
    }
    /* The nodes' maps tend to share a fault, so the first will do. A server that is away shows in
     * them all, and that is not a further reason. */
    for (size_t i = 0; checks_maps && i < topology->group_count; i++) {
        for (size_t j = 0; j < topology->groups[i].server_count; j++) {
            const struct node_view *node = groups[i].members[j].node;
            if (node->answering && !fitness_has_map(topology, node, &reason)) {
                add(obstacles, &reason, false);
                return;
            }
        }
    }
}

bool fitness_can_elect(const struct topology *topology, struct error *warning)
{
    size_t masters = 0;
    for (size_t i = 0; i < topology->group_count; i++)
        masters += topology->groups[i].has_slots;
    return masters >= FITNESS_ELECTION_MASTERS ||
           error_set(warning,
                     "only %zu group%s slots, and an election needs most masters' votes, so in "
                     "native mode a failed master is not replaced; spread the slots over %d groups",
                     masters, masters == 1 ? " has" : "s have", FITNESS_ELECTION_MASTERS);
}
