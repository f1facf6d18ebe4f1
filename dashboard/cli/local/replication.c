#include "dashboard/cli/local/replication.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/redis/data_folder.h"
#include "dashboard/cli/local/probe.h"
#include "dashboard/cli/local/server_folder.h"

struct server {
    struct process *process; /* NULL for one that is not this directory's */
    bool known;              /* it has answered, with its data loaded */
    struct server_info report;
};

static struct server look_at(struct cluster *cluster, const struct address *address)
{
    struct server server = {.process = cluster_find_server(cluster, address)};
    struct error ignored;
    server.known = server.process && !server.process->set_aside &&
                   probe_server(server.process, &server.report, &ignored) == PROBE_ANSWERED &&
                   !server.report.loading;
    return server;
}

static void explain_loss(const struct cluster *cluster, const struct server *master,
                         const struct server *replica, struct holdup *holdup)
{
    int master_port = master->process->member.port, replica_port = replica->process->member.port;
    holdup->process = master->report.is_master ? replica->process : master->process;
    if (!replica->known) {
        error_format(&holdup->reason,
                     "it is an empty master, and its replica on port %d may hold keys that a sync "
                     "would erase; bring that replica back first",
                     replica_port);
        return;
    }
    error_format(
        &holdup->reason,
        "the master on port %d has lost its data, and a sync would erase the keys of its "
        "replica on port %d. Run keyway down. Then, to keep the keys, replace the folder "
        "%s with a copy of %s; to discard them, leave only a file named " DATA_FOLDER_START_EMPTY
        " in the second folder",
        master_port, replica_port, server_folder_path(&cluster->directory, master_port).text,
        server_folder_path(&cluster->directory, replica_port).text);
}

/* Here and below, `servers` is a group: a master that is known, then its replicas. */
static void give_roles(const struct server *servers, size_t count)
{
    const struct server *master = &servers[0];
    int port = master->process->member.port;
    if (!master->report.is_master) {
        /* One that follows another is in a change of roles, which is the dashboard's to make. */
        if (master->report.master_port != 0)
            return;
        probe_tell(master->process, "REPLICAOF NO ONE");
    }
    char *follow = memory_format("REPLICAOF " MANIFEST_HOST " %d", port);
    for (size_t i = 1; i < count; i++) {
        if (servers[i].known && servers[i].report.master_port != port &&
            !servers[i].report.has_backlog)
            probe_tell(servers[i].process, follow);
    }
    free(follow);
}

static bool arrange_group(const struct cluster *cluster, const struct server *servers, size_t count,
                          struct holdup *holdup)
{
    const struct server *master = &servers[0];
    /* A replica that has replicated in its present run may replace the master, or have done so. */
    for (size_t i = 1; i < count; i++)
        if (!master->report.is_master && servers[i].known && servers[i].report.has_backlog)
            return true;
    bool trusted = data_folder_has_history(
        server_folder_path(&cluster->directory, master->process->member.port).text);
    bool safe = true;
    for (size_t i = 1; !trusted && i < count; i++) {
        const struct server *replica = &servers[i];
        if (replica->known && (replica->report.keys == 0 || replica->report.link_up))
            continue;
        safe = false;
        bool lasting = replica->known || (replica->process && replica->process->set_aside &&
                                          !master->report.is_master);
        if (lasting && master->report.keys == 0) {
            explain_loss(cluster, master, replica, holdup);
            return false;
        }
    }
    if (safe)
        give_roles(servers, count);
    return true;
}

bool replication_arrange(struct cluster *cluster, struct holdup *holdup)
{
    bool arranged = true;
    for (size_t i = 0; arranged && i < cluster->topology->group_count; i++) {
        const struct topology_group *group = &cluster->topology->groups[i];
        struct server *servers = memory_new(group->server_count, sizeof(*servers));
        for (size_t j = 0; j < group->server_count; j++) {
            servers[j] = look_at(cluster, &group->servers[j].address);
            if (servers[j].process && servers[0].process && servers[0].process->set_aside)
                servers[j].process->set_aside = true;
        }
        if (servers[0].process && servers[0].known && group->failover == FAILOVER_NONE &&
            readiness_is_proxied(cluster))
            arranged = arrange_group(cluster, servers, group->server_count, holdup);
        free(servers);
    }
    return arranged;
}
