#include "dashboard/cli/local/spares.h"

#include <arpa/inet.h>
#include <errno.h>

#include "common/clock.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/launch.h"
#include "dashboard/cli/local/nodes.h"
#include "dashboard/cli/local/probe.h"
#include "dashboard/cli/local/readiness.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/local/stop.h"
#include "dashboard/cli/terminal.h"

enum {
    START_PATIENCE_MS = 20000,
    FINDING_PATIENCE_MS = 5000,
};

/* A host name may be this machine's, so a server is a spare only if that is certain. */
static bool may_be(const struct address *address, int port)
{
    struct in6_addr ignored;
    return address->port == port && (strcmp(address->host, MANIFEST_HOST) == 0 ||
                                     (inet_pton(AF_INET, address->host, &ignored) != 1 &&
                                      inet_pton(AF_INET6, address->host, &ignored) != 1));
}

static bool is_spare(const struct topology *topology, struct member member)
{
    for (size_t i = 0; i < topology->group_count; i++) {
        for (size_t j = 0; j < topology->groups[i].server_count; j++)
            if (may_be(&topology->groups[i].servers[j].address, member.port))
                return false;
    }
    return member.kind == MEMBER_SERVER;
}

void spares_leave_out(struct cluster *cluster)
{
    struct manifest *manifest = &cluster->manifest;
    size_t kept = 0;
    for (size_t i = 0; i < manifest->member_count; i++)
        if (!is_spare(cluster->topology, manifest->members[i]))
            manifest->members[kept++] = manifest->members[i];
    manifest->member_count = kept;
}

static bool move_aside(const char *from, const char *to, struct error *error)
{
    return rename(from, to) == 0 || errno == ENOENT ||
           error_set(error, "cannot rename %s: %s", from, strerror(errno));
}

/* The node's files go first, or the next node on this port could take the place of the last. */
static bool set_folder_aside(const struct directory *directory, int port, struct error *error)
{
    struct path folder = server_folder_path(directory, port), aside, node_aside;
    bool has_folder = path_exists(folder.text);
    int number = 0;
    do {
        aside = directory_path(directory, DIRECTORY_SERVERS "/%d.removed-%d", port, ++number);
        node_aside = directory_path(directory, DIRECTORY_NODES "/%d.removed-%d",
                                    port + MANIFEST_NODE_OFFSET, number);
    } while (path_exists(aside.text) || path_exists(node_aside.text));
    if (!move_aside(server_folder_node_path(directory, port).text, node_aside.text, error) ||
        !move_aside(folder.text, aside.text, error))
        return false;
    if (has_folder)
        terminal_line(stdout, "The files of the former server on port %d are in %s.", port,
                      aside.text);
    return true;
}

static bool is_empty(const struct process *server, struct server_info *report)
{
    struct error ignored;
    return probe_server(server, report, &ignored) == PROBE_ANSWERED && !report->loading &&
           report->keys == 0;
}

bool spares_retire(struct cluster *cluster, int port, bool only_if_empty, struct error *error)
{
    struct member member = {MEMBER_SERVER, port};
    struct process *server = process_set_find(&cluster->processes, member);
    struct server_info report;
    bool running = process_is_running(server);
    if (!is_spare(cluster->topology, member) ||
        (only_if_empty && !(running && is_empty(server, &report))))
        return true;
    return stop_server(&cluster->processes, &cluster->directory, member, error) &&
           set_folder_aside(&cluster->directory, port, error);
}

/* One that runs is of use only if an earlier attempt started it. */
static bool is_available(struct cluster *cluster, struct member member)
{
    struct process *server = process_set_find(&cluster->processes, member);
    struct server_info report;
    return is_spare(cluster->topology, member) &&
           (!process_is_running(server) ||
            (is_empty(server, &report) && !report.is_master && report.master_port == 0));
}

/* A node that has no server at the moment is stopped, since its folder is to be set aside. */
static bool check_spare(struct cluster *cluster, struct member member, struct error *error)
{
    struct process_set *set = &cluster->processes;
    if (process_is_running(process_set_find(set, member)))
        return cluster_check_member(cluster, member, error);
    return stop_server(set, &cluster->directory, member, error) &&
           launch_check(cluster, member, error) &&
           launch_check(cluster, member_node(member), error);
}

static bool choose_ports(struct cluster *cluster, int *ports, size_t count, struct error *error)
{
    struct manifest *manifest = &cluster->manifest;
    for (size_t i = 0, chosen = 0; chosen < count; i++) {
        if (i == manifest->member_count) {
            if (manifest_count(manifest, MEMBER_SERVER) == MANIFEST_MAX_SERVERS)
                return error_set(error,
                                 "a directory has ports for %d servers, which leaves too few for "
                                 "%zu more; start servers yourself and name them",
                                 MANIFEST_MAX_SERVERS, count);
            manifest_add(manifest, MEMBER_SERVER);
        }
        struct member member = manifest->members[i];
        if (!is_available(cluster, member))
            continue;
        if (!check_spare(cluster, member, error))
            return false;
        ports[chosen++] = member.port;
    }
    return true;
}

static bool await_server(struct cluster *cluster, struct member member, struct error *error)
{
    int64_t deadline = clock_now_ms() + START_PATIENCE_MS;
    for (;;) {
        struct process *server = nodes_find_server(cluster, member);
        struct process *node = nodes_find(&cluster->processes, member);
        struct server_info report;
        if (!process_is_running(node)) {
            process_explain_exit(node, &cluster->directory, error);
            return false;
        }
        if (nodes_reports_failure(node, error))
            return false;
        if (is_empty(server, &report) && nodes_check_ready(node, server, false, error))
            return true;
        if (clock_now_ms() > deadline)
            return error_set(error, "the server on port %d has not started; see %s", member.port,
                             process_log_path(&cluster->directory, node->member).text);
        if (!interrupt_pause(error))
            return false;
    }
}

bool spares_provide(struct cluster *cluster, int *ports, size_t count, struct error *error)
{
    const struct directory *directory = &cluster->directory;
    if (!choose_ports(cluster, ports, count, error) ||
        !directory_write_manifest(directory, &cluster->manifest, error))
        return false;
    for (size_t i = 0; i < count; i++) {
        struct member member = {MEMBER_SERVER, ports[i]};
        if (!process_is_running(process_set_find(&cluster->processes, member)) &&
            !(set_folder_aside(directory, member.port, error) &&
              path_make_folder(server_folder_path(directory, member.port).text, error)))
            return false;
        if (!process_is_running(nodes_find(&cluster->processes, member)) &&
            !launch_member(cluster, member_node(member), error))
            return false;
    }
    for (size_t i = 0; i < count; i++) {
        if (await_server(cluster, (struct member){MEMBER_SERVER, ports[i]}, error))
            continue;
        /* Or their nodes would go on trying. */
        struct error ignored;
        stop_children(&cluster->processes, directory, &ignored);
        return false;
    }
    return true;
}

void spares_await_nodes(struct cluster *cluster, struct remote *remote, const int *ports,
                        size_t count)
{
    int64_t deadline = clock_now_ms() + FINDING_PATIENCE_MS;
    struct error ignored;
    size_t found = 0;
    do {
        json_t *status = remote_try(remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, &ignored);
        while (found < count && !readiness_find_unlisted(
                                    cluster, status, (struct member){MEMBER_SERVER, ports[found]}))
            found++;
        json_decref(status);
    } while (found < count && clock_now_ms() < deadline && interrupt_pause(&ignored));
}
