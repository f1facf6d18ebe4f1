/* keyway up and keyway down: a whole cluster on this machine. */
#include "dashboard/cli/commands.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/discovery.h"
#include "dashboard/cli/local/nodes.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/local/start.h"
#include "dashboard/cli/local/stop.h"
#include "dashboard/cli/terminal.h"

enum {
    WATCH_INTERVAL_MS = 200
};

static size_t count_running(struct process_set *processes)
{
    size_t count = 0;
    for (size_t i = 0; i < processes->count; i++)
        count += process_is_running(&processes->items[i]);
    return count;
}

/* Reads neither the manifest nor the topology, so it also works when they are damaged. */
static bool take_down(struct cluster *cluster, struct error *error)
{
    struct directory *directory = &cluster->directory;
    if (!directory_lock(directory, error) ||
        !discovery_find_all(&cluster->processes, directory, error))
        return false;
    if (count_running(&cluster->processes) == 0) {
        if (!path_exists(directory_path(directory, DIRECTORY_MANIFEST).text) &&
            !directory_check_unused(directory, error))
            return false;
        terminal_line(stdout, "Nothing is running in %s.", directory->path);
        return true;
    }
    if (!stop_processes(&cluster->processes, directory, error))
        return false;
    terminal_line(stdout, "Keyway is down. Its data is in %s.", directory->path);
    return true;
}

bool run_down(const struct arguments *arguments, struct error *error)
{
    interrupt_defer();
    struct cluster cluster = {0};
    bool stopped = directory_open(&cluster.directory, arguments->options[OPTION_DIR], error) &&
                   take_down(&cluster, error);
    cluster_close(&cluster);
    return stopped;
}

static void print_welcome(const struct cluster *cluster, bool detached)
{
    const struct manifest *manifest = &cluster->manifest;
    const char *directory = cluster->directory.shell_word;
    size_t groups = cluster->topology->group_count;
    int servers = manifest_count(manifest, MEMBER_SERVER);
    bool has_password = *settings_text(cluster->topology->settings, SETTING_PASSWORD);

    terminal_line(stdout, "Keyway is up: %zu group%s on %d Redis server%s.", groups,
                  groups == 1 ? "" : "s", servers, servers == 1 ? "" : "s");
    for (size_t i = 0; i < manifest->member_count; i++) {
        if (manifest->members[i].kind == MEMBER_PROXY)
            terminal_line(stdout, "  Connect:    redis-cli -p %d%s", manifest->members[i].port,
                          has_password ? " --askpass" : "");
    }
    if (cluster->topology->mode == TOPOLOGY_NATIVE && servers > 0)
        terminal_line(stdout, "  Cluster:    redis-cli -c -p %d",
                      member_node(manifest->members[0]).port);
    for (size_t i = 0; i < manifest->member_count; i++) {
        if (manifest->members[i].kind == MEMBER_DASHBOARD)
            terminal_line(stdout, "  Dashboard:  http://%s/api/v1/status",
                          manifest_address(manifest->members[i].port).text);
    }
    terminal_line(stdout, "  Status:     %s status --dir %s", terminal_program(), directory);
    terminal_line(stdout, "  Stop:       %s%s down --dir %s", detached ? "" : "Ctrl-C, or ",
                  terminal_program(), directory);
}

/* `group remove` takes away the folder of a server that it has stopped. */
static bool was_removed(const struct cluster *cluster, struct member member)
{
    int port = member.kind == MEMBER_NODE ? member_server(member).port : member.port;
    return !member_uses_store(member) &&
           !path_exists(server_folder_path(&cluster->directory, port).text);
}

/* Tells of each process that has ended since the last call, and drops it from the set. The servers
 * that have a node come separately, before a search finds their successors. */
static void report_ended(struct cluster *cluster, bool only_restarting)
{
    struct process_set *processes = &cluster->processes;
    for (size_t i = processes->count; i-- > 0;) {
        struct process *process = &processes->items[i];
        struct member member = process->member;
        bool is_restarting =
            member.kind == MEMBER_SERVER && process_is_running(nodes_find(processes, member));
        if (process_is_running(process) || (only_restarting && !is_restarting))
            continue;
        if (is_restarting)
            terminal_line(stderr, "The server on port %d has stopped; its node starts it again.",
                          member.port);
        else if (!was_removed(cluster, member))
            terminal_line(stderr, "The %s on port %d has stopped; %s up --dir %s starts it again.",
                          member_kind_name(member.kind), member.port, terminal_program(),
                          cluster->directory.shell_word);
        *process = processes->items[--processes->count];
    }
}

/* Stays until it is told to stop, or until nothing is left running. */
static bool attend(struct cluster *cluster, struct error *error)
{
    while (!interrupt_wait(WATCH_INTERVAL_MS)) {
        /* What another command is in the middle of stopping is no news. */
        if (!directory_try_lock(&cluster->directory))
            continue;
        report_ended(cluster, true);
        /* Those that another command has started are ours to stop too. */
        struct error ignored;
        discovery_by_locks(&cluster->processes, &cluster->directory, &ignored);
        directory_unlock(&cluster->directory);
        if (count_running(&cluster->processes) == 0) {
            terminal_line(stdout, "Keyway is down: its processes have been stopped.");
            return true;
        }
        report_ended(cluster, false);
    }
    return take_down(cluster, error);
}

static bool bring_up(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    bool detached = plan->arguments->options[OPTION_DETACH];
    if (!directory_create(&cluster->directory, plan->arguments->options[OPTION_DIR], error) ||
        !directory_lock(&cluster->directory, error) || !cluster_prepare(cluster, plan, error))
        return false;
    if (!start_cluster(cluster, plan, error))
        return !detached && interrupt_seen() && take_down(cluster, error);
    directory_unlock(&cluster->directory);
    print_welcome(cluster, detached);
    return detached || attend(cluster, error);
}

bool run_up(const struct arguments *arguments, struct error *error)
{
    interrupt_defer();
    struct plan plan;
    struct cluster cluster = {.directory.descriptor = -1};
    bool done = plan_read(&plan, arguments, error) && bring_up(&cluster, &plan, error);
    cluster_close(&cluster);
    plan_free(&plan);
    return done;
}
