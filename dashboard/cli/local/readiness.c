#include "dashboard/cli/local/readiness.h"

#include <stdlib.h>

#include "dashboard/cli/local/nodes.h"
#include "dashboard/cli/local/probe.h"
#include "dashboard/cli/local/replication.h"

/* The next process of this kind, from `*index` on, or NULL. */
static struct process *next_of(struct cluster *cluster, enum member_kind kind, size_t *index)
{
    while (*index < cluster->manifest.member_count) {
        struct member member = cluster->manifest.members[(*index)++];
        struct process *process = process_set_find(&cluster->processes, member);
        if (member.kind == kind && process && !process->set_aside)
            return process;
    }
    return NULL;
}

bool readiness_is_proxied(const struct cluster *cluster)
{
    const struct topology *topology = cluster->topology;
    return topology->mode == TOPOLOGY_PROXIED && topology->switch_step == SWITCH_NONE;
}

static enum readiness blame_silence(struct holdup *holdup, struct process *process)
{
    holdup->process = process;
    holdup->silent = true;
    return READINESS_WAITING;
}

static enum readiness look_at_servers(struct cluster *cluster, bool with_roles,
                                      struct holdup *holdup)
{
    enum readiness readiness = READINESS_READY;
    struct error *reason = &holdup->reason;
    struct process *server;
    for (size_t i = 0; (server = next_of(cluster, MEMBER_SERVER, &i));) {
        struct server_info report;
        if (probe_server(server, &report, reason) != PROBE_ANSWERED)
            return blame_silence(holdup, server);
        bool loading = report.loading && (with_roles || server->is_new);
        bool out_of_sync = with_roles && !report.is_master && !report.link_up;
        if (loading || (out_of_sync && report.copying)) {
            error_format(reason, "the server on port %d is %s", server->member.port,
                         loading ? "loading its data" : "copying its master's data");
            return READINESS_WORKING;
        }
        if (out_of_sync) {
            error_format(reason, "the server on port %d is not in sync", server->member.port);
            readiness = READINESS_WAITING;
        } else if (readiness == READINESS_WAITING && report.copying) {
            return READINESS_WORKING;
        }
    }
    return readiness;
}

enum readiness readiness_of_servers(struct cluster *cluster, struct holdup *holdup)
{
    return look_at_servers(cluster, false, holdup);
}

static bool reread_topology(struct cluster *cluster, struct error *reason)
{
    struct topology *topology = directory_read_topology(&cluster->directory, reason);
    if (!topology)
        return false;
    topology_release(cluster->topology);
    cluster->topology = topology;
    return true;
}

void readiness_open_remote(const struct cluster *cluster, const struct process *dashboard,
                           struct remote *remote)
{
    *remote = (struct remote){0};
    remote_add_port(remote, dashboard->member.port);
    remote_set_token(remote, settings_text(cluster->topology->settings, SETTING_ADMIN_TOKEN));
}

static json_t *fetch_status(const struct cluster *cluster, const struct process *dashboard,
                            struct error *reason)
{
    struct remote remote;
    readiness_open_remote(cluster, dashboard, &remote);
    json_t *status = remote_try(&remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, reason);
    remote_close(&remote);
    return status;
}

enum readiness readiness_of_dashboards(struct cluster *cluster, struct holdup *holdup)
{
    struct error *reason = &holdup->reason;
    if (!reread_topology(cluster, reason)) {
        error_format(reason, "no dashboard has created the topology (%s)", reason->text);
        return READINESS_WAITING;
    }
    struct process *dashboard;
    for (size_t i = 0; (dashboard = next_of(cluster, MEMBER_DASHBOARD, &i));) {
        json_t *status = fetch_status(cluster, dashboard, reason);
        if (!status)
            return blame_silence(holdup, dashboard);
        json_decref(status);
    }
    return READINESS_READY;
}

static const json_t *find_listed(const json_t *list, const char *pid_field, pid_t pid)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        if (remote_number(json_array_get(list, i), pid_field) == pid)
            return json_array_get(list, i);
    }
    return NULL;
}

/* A dashboard finds a node by an ACL user, so not if that command has been renamed. */
static bool has_acl(const struct process *server)
{
    struct error error;
    char *user = probe_text(server, "ACL WHOAMI", &error);
    bool is_known = user || !strstr(error.text, "unknown command");
    free(user);
    return is_known;
}

/* Going by process id, so that what the dashboard remembers of an earlier process does not count.
 */
static bool status_lists(const json_t *status, const struct process *process)
{
    if (process->member.kind == MEMBER_DASHBOARD)
        return find_listed(json_object_get(status, "dashboards"), "pid", process->pid);
    if (process->member.kind == MEMBER_PROXY) {
        const json_t *proxy = find_listed(json_object_get(status, "proxies"), "pid", process->pid);
        return remote_number(proxy, "epoch") >= remote_number(status, "epoch");
    }
    size_t index;
    json_t *group;
    json_array_foreach (json_object_get(status, "groups"), index, group) {
        const char *field = process->member.kind == MEMBER_NODE ? "node_pid" : "redis_pid";
        if (find_listed(json_object_get(group, "servers"), field, process->pid))
            return true;
    }
    return false;
}

struct process *readiness_find_unlisted(struct cluster *cluster, const json_t *status,
                                        struct member member)
{
    struct process *process = process_set_find(&cluster->processes, member);
    if (!process || process->set_aside)
        return NULL;
    if (!status_lists(status, process))
        return process;
    struct process *node =
        member.kind == MEMBER_SERVER ? nodes_find(&cluster->processes, member) : NULL;
    return node && !node->set_aside && !status_lists(status, node) && has_acl(process) ? node
                                                                                       : NULL;
}

static bool is_set_aside(const struct cluster *cluster, const struct address *address)
{
    const struct process *server = cluster_find_server(cluster, address);
    return server && server->set_aside;
}

static bool servers_are_up(const struct cluster *cluster, const json_t *status,
                           struct error *reason)
{
    size_t group_index, index;
    json_t *group, *server;
    json_array_foreach (json_object_get(status, "groups"), group_index, group) {
        json_array_foreach (json_object_get(group, "servers"), index, server) {
            struct address address;
            struct error ignored;
            if (address_parse(&address, remote_text(server, "redis"), &ignored) &&
                is_set_aside(cluster, &address))
                continue;
            const char *detail = remote_text(server, "detail");
            if (strcmp(remote_text(server, "state"), "up") != 0)
                return error_set(reason, "%s %s of group %lld is %s%s%s",
                                 remote_text(server, "role"), remote_text(server, "redis"),
                                 remote_number(group, "id"), remote_text(server, "state"),
                                 *detail ? ": " : "", detail);
        }
    }
    return true;
}

static bool status_is_ready(struct cluster *cluster, const json_t *status, struct holdup *holdup)
{
    if (!servers_are_up(cluster, status, &holdup->reason))
        return false;
    for (size_t i = 0; i < cluster->manifest.member_count; i++) {
        struct process *process =
            readiness_find_unlisted(cluster, status, cluster->manifest.members[i]);
        if (!process)
            continue;
        holdup->process = process;
        return error_set(&holdup->reason, "the %s on port %d has not joined the cluster",
                         member_kind_name(process->member.kind), process->member.port);
    }
    return true;
}

static bool dashboards_say_ready(struct cluster *cluster, struct holdup *holdup)
{
    struct process *dashboard;
    for (size_t i = 0; (dashboard = next_of(cluster, MEMBER_DASHBOARD, &i));) {
        json_t *status = fetch_status(cluster, dashboard, &holdup->reason);
        if (!status)
            blame_silence(holdup, dashboard);
        bool ready = status && status_is_ready(cluster, status, holdup);
        json_decref(status);
        if (!ready)
            return false;
    }
    return true;
}

static bool nodes_serve(struct cluster *cluster, struct holdup *holdup)
{
    /* Without one of its members a cluster may be down, which has been reported. */
    bool must_serve = cluster->topology->mode == TOPOLOGY_NATIVE;
    for (size_t i = 0; i < cluster->processes.count; i++)
        must_serve &= !cluster->processes.items[i].set_aside;
    struct process *server;
    for (size_t i = 0; (server = next_of(cluster, MEMBER_SERVER, &i));) {
        struct process *node = nodes_find(&cluster->processes, server->member);
        if (!node->set_aside && !nodes_check_ready(node, server, must_serve, &holdup->reason)) {
            holdup->process = node;
            return false;
        }
    }
    return true;
}

static bool proxies_serve(struct cluster *cluster, struct holdup *holdup)
{
    const struct topology *topology = cluster->topology;
    struct process *proxy;
    for (size_t i = 0; (proxy = next_of(cluster, MEMBER_PROXY, &i));) {
        for (size_t group = 0; group < topology->group_count; group++) {
            if (!is_set_aside(cluster, topology_master(&topology->groups[group])) &&
                !probe_proxy(proxy, topology, group, &holdup->reason)) {
                holdup->process = proxy;
                return false;
            }
        }
    }
    return true;
}

enum readiness readiness_of_cluster(struct cluster *cluster, struct holdup *holdup)
{
    if (!reread_topology(cluster, &holdup->reason))
        return READINESS_WAITING;
    if (!replication_arrange(cluster, holdup))
        return READINESS_STUCK;
    enum readiness servers = look_at_servers(cluster, true, holdup);
    if (servers == READINESS_WORKING || holdup->silent)
        return servers;
    /* Asked even if a server is not ready, since a dashboard knows better why. */
    bool ready = dashboards_say_ready(cluster, holdup) && servers == READINESS_READY &&
                 nodes_serve(cluster, holdup) && proxies_serve(cluster, holdup);
    return ready ? READINESS_READY : READINESS_WAITING;
}
