#include "dashboard/health/bystander.h"

/* In native mode clients reach a server only through its node. */
static bool check_node(struct role_verdict *verdict, const struct role_group *group, size_t index)
{
    const struct topology_server *server = &group->stored->servers[index];
    const struct node_view *node = group->members[index].node;
    struct error *detail = &verdict->detail;
    if (!node->checked)
        return error_set(detail, "waiting to hear from its node %s", server->node.text);
    verdict->state = SERVER_DOWN;
    if (!node->answering)
        return error_set(detail, "its node %s does not answer: %s", server->node.text,
                         node->failure.text);
    if (*server->node_id && !node_is_heard(node, server))
        return error_set(detail,
                         "its node %s has a new id, so the bus does not know it; remove the server "
                         "and add it again",
                         server->node.text);
    if (node->status.mode == TOLD_PROXIED)
        return error_set(detail, "its node %s is in proxied mode, which only a switch can change",
                         server->node.text);
    if (node->bus_flags & CLUSTER_FAILED)
        return error_set(detail, "the bus takes its node %s to have failed", server->node.text);
    if (group->is_switching) {
        verdict->state = SERVER_SYNCING;
        return true;
    }
    if (node->refusal.text[0] && !node_is_in(node, TOLD_NATIVE))
        return error_set(detail, "its node %s %s", server->node.text, node->refusal.text);
    verdict->state = SERVER_SYNCING;
    if (!node_is_in(node, TOLD_NATIVE))
        return error_set(detail, "its node %s waits to be told the mode", server->node.text);
    if (!node->is_cluster_ok)
        return error_set(detail, "its node %s takes the cluster to be down", server->node.text);
    return node->status.is_server_ready ||
           error_set(detail, "waiting for its node %s to give it its role", server->node.text);
}

static void judge_replica(struct role_verdict *verdict, const struct role_group *group,
                          size_t index)
{
    const struct server_info *info = &group->members[index].view->info;
    const struct topology_server *master = &group->stored->servers[0];
    /* During a switch it may follow either of a server's ports, or still be in a chain. */
    bool is_following = group->is_switching
                            ? roles_find_source(group, info) < group->stored->server_count
                            : server_info_follows(info, &master->node);
    if (!is_following)
        error_format(&verdict->detail, "waiting to be made a replica of %s", master->address.text);
    else if (!info->link_up)
        error_format(&verdict->detail, "syncing with master %s", master->address.text);
    else if (group->awaits_replicas && group->stored->servers[index].sync != SYNC_WHOLE)
        error_format(&verdict->detail, ROLES_UNLISTED " with master %s", master->address.text);
    else
        verdict->state = SERVER_UP;
}

void bystander_judge(struct role_verdict *verdict, const struct role_group *group, size_t index)
{
    const struct node_view *rival = roles_find_rival(group);
    if (rival) {
        verdict->state = rival->refusal.text[0] ? SERVER_DOWN : SERVER_SYNCING;
        error_format(&verdict->detail, "given no role while node %s is in native mode%s%s",
                     rival->address.text, rival->refusal.text[0] ? ", and it " : "",
                     rival->refusal.text);
    } else if (group->is_native && !check_node(verdict, group, index)) {
        return;
    } else if (index > 0) {
        judge_replica(verdict, group, index);
    } else if (group->regime != REGIME_FREE) {
        verdict->state = SERVER_DOWN;
        error_format(&verdict->detail, "it has restarted, and a replica may replace it");
    } else if (!group->members[0].view->info.is_master) {
        error_format(&verdict->detail, "it is not a master now");
    } else {
        verdict->state = SERVER_UP;
    }
}
