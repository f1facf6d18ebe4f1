#include "dashboard/cli/local/nodes.h"

#include <stdlib.h>

#include "common/cluster_map.h"
#include "dashboard/cli/local/discovery.h"
#include "dashboard/cli/local/probe.h"
#include "dashboard/nodes/node_status.h"

struct process *nodes_find(const struct process_set *set, struct member server)
{
    return process_set_find(set, member_node(server));
}

struct process *nodes_find_server(struct cluster *cluster, struct member server)
{
    struct process_set *set = &cluster->processes;
    struct process *process = process_set_find(set, server);
    if (process_is_running(process) || (process && process->set_aside))
        return process;
    process_set_add(set, (struct process){.member = server, .handle = -1});
    struct error ignored;
    discovery_find_server(set, &cluster->directory, server, &ignored);
    process = process_set_find(set, server);
    process->is_new = true;
    return process;
}

static bool ask_status(const struct process *node, struct node_status *status, struct error *error)
{
    char *text = probe_text(node, "KEYWAY STATUS", error);
    struct address address = manifest_address(node->member.port);
    bool is_read = text && node_status_parse(status, slice_of(text), &address, error);
    free(text);
    return is_read && (status->pid == node->pid ||
                       error_set(error, "port %d is in use by another node", node->member.port));
}

bool nodes_reports_failure(const struct process *node, struct error *error)
{
    struct node_status status;
    if (!ask_status(node, &status, error))
        return false;
    *error = status.server_failure;
    return *error->text;
}

bool nodes_is_native_replica(const struct process *node, int *master_port)
{
    struct node_status status;
    struct error ignored;
    if (!ask_status(node, &status, &ignored) || status.mode == TOLD_PROXIED)
        return false;
    char *text = probe_text(node, "CLUSTER NODES", &ignored);
    struct cluster_map *map = text ? cluster_map_parse(slice_of(text), NULL, &ignored) : NULL;
    free(text);
    const struct cluster_node *myself = map ? cluster_map_node(map, map->myself) : NULL;
    const struct cluster_node *master = myself ? cluster_map_node(map, myself->master) : NULL;
    bool is_replica = myself && myself->flags & CLUSTER_REPLICA;
    bool is_local = master && strcmp(master->address.host, MANIFEST_HOST) == 0;
    *master_port = is_local ? master->address.port - MANIFEST_NODE_OFFSET : 0;
    cluster_map_free(map);
    return is_replica;
}

bool nodes_check_ready(const struct process *node, const struct process *server, bool is_native,
                       struct error *error)
{
    struct node_status status;
    int port = node->member.port;
    struct server_info report;
    if (probe_server(server, &report, error) != PROBE_ANSWERED || !ask_status(node, &status, error))
        return false;
    if (strcmp(status.server_run_id, report.run_id) != 0)
        return error_set(error, "the node on port %d has not heard from its server", port);
    if (!is_native)
        return true;
    if (!status.is_server_ready)
        return error_set(error, "the node on port %d has not given its server its role", port);
    char *info = probe_text(node, "CLUSTER INFO", error);
    bool is_ok = info && (strstr(info, "cluster_state:ok") ||
                          error_set(error, "the node on port %d finds the cluster down", port));
    free(info);
    return is_ok;
}
