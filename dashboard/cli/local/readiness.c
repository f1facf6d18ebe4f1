#include "dashboard/cli/local/readiness.h"

#include "dashboard/cli/local/probe.h"
#include "dashboard/cli/remote.h"

/* The next process of this kind, from `*index` on, or NULL. */
static struct process *next_of(struct cluster *cluster, enum member_kind kind, size_t *index)
{
    while (*index < cluster->manifest.member_count) {
        struct member member = cluster->manifest.members[(*index)++];
        if (member.kind == kind)
            return process_set_find(&cluster->processes, member);
    }
    return NULL;
}

static enum readiness look_at_servers(struct cluster *cluster, bool with_roles,
                                      struct error *reason)
{
    enum readiness readiness = READINESS_READY;
    const struct process *server;
    for (size_t i = 0; (server = next_of(cluster, MEMBER_SERVER, &i));) {
        struct server_report report;
        if (probe_server(server, &report, reason) != PROBE_ANSWERED)
            return READINESS_WAITING;
        bool out_of_sync = with_roles && !report.is_master && !report.link_up;
        if (report.loading || (out_of_sync && report.copying)) {
            error_format(reason, "the server on port %d is %s", server->member.port,
                         report.loading ? "loading its data" : "copying its master's data");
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

enum readiness readiness_of_servers(struct cluster *cluster, struct error *reason)
{
    return look_at_servers(cluster, false, reason);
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

static json_t *fetch_status(const struct cluster *cluster, const struct process *dashboard,
                            struct error *reason)
{
    struct remote remote = {0};
    remote_add_port(&remote, dashboard->member.port);
    remote_set_token(&remote, settings_text(cluster->topology->settings, SETTING_ADMIN_TOKEN));
    json_t *status = remote_try(&remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, reason);
    remote_close(&remote);
    return status;
}

enum readiness readiness_of_dashboards(struct cluster *cluster, struct error *reason)
{
    if (!reread_topology(cluster, reason)) {
        error_format(reason, "no dashboard has created the topology (%s)", reason->text);
        return READINESS_WAITING;
    }
    const struct process *dashboard;
    for (size_t i = 0; (dashboard = next_of(cluster, MEMBER_DASHBOARD, &i));) {
        json_t *status = fetch_status(cluster, dashboard, reason);
        if (!status)
            return READINESS_WAITING;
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
        if (find_listed(json_object_get(group, "servers"), "redis_pid", process->pid))
            return true;
    }
    return false;
}

static bool servers_are_up(const json_t *status, struct error *reason)
{
    size_t group_index, index;
    json_t *group, *server;
    json_array_foreach (json_object_get(status, "groups"), group_index, group) {
        json_array_foreach (json_object_get(group, "servers"), index, server) {
            const char *detail = remote_text(server, "detail");
            if (strcmp(remote_text(server, "state"), "up") != 0)
                return error_set(reason, "%s %s of group %lld is %s%s%s",
                                 remote_text(server, "role"), remote_text(server, "redis"),
                                 remote_number(group, "id"), remote_text(server, "state"),
                                 *detail ? ": " : "", detail);
        }
    }
    return remote_flag(status, "healthy") || error_set(reason, "the cluster is not healthy");
}

static bool status_is_ready(struct cluster *cluster, const json_t *status, struct error *reason)
{
    if (!servers_are_up(status, reason))
        return false;
    for (size_t i = 0; i < cluster->manifest.member_count; i++) {
        struct member member = cluster->manifest.members[i];
        if (!status_lists(status, process_set_find(&cluster->processes, member)))
            return error_set(reason, "the %s on port %d has not joined the cluster",
                             member_kind_name(member.kind), member.port);
    }
    return true;
}

static bool dashboards_say_ready(struct cluster *cluster, struct error *reason)
{
    const struct process *dashboard;
    for (size_t i = 0; (dashboard = next_of(cluster, MEMBER_DASHBOARD, &i));) {
        json_t *status = fetch_status(cluster, dashboard, reason);
        bool ready = status && status_is_ready(cluster, status, reason);
        json_decref(status);
        if (!ready)
            return false;
    }
    return true;
}

enum readiness readiness_of_cluster(struct cluster *cluster, struct error *reason)
{
    enum readiness servers = look_at_servers(cluster, true, reason);
    if (servers == READINESS_WORKING)
        return servers;
    /* Asked even if a server is not ready, since a dashboard knows better why. */
    if (!reread_topology(cluster, reason) || !dashboards_say_ready(cluster, reason) ||
        servers != READINESS_READY)
        return READINESS_WAITING;
    const struct process *proxy;
    for (size_t i = 0; (proxy = next_of(cluster, MEMBER_PROXY, &i));) {
        if (!probe_proxy(proxy, cluster->topology, reason))
            return READINESS_WAITING;
    }
    return READINESS_READY;
}
