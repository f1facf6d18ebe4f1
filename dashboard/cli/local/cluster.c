#include "dashboard/cli/local/cluster.h"

#include <stdlib.h>

#include "common/memory.h"
#include "common/redis/config_file.h"
#include "common/redis/data_folder.h"
#include "dashboard/cli/local/daemon_settings.h"
#include "dashboard/cli/local/discovery.h"
#include "dashboard/cli/local/launch.h"
#include "dashboard/cli/local/nodes.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/local/spares.h"
#include "dashboard/cli/local/store_choice.h"
#include "dashboard/cli/terminal.h"

bool cluster_is_formed(const struct cluster *cluster)
{
    return *cluster->manifest.cluster_id;
}

bool cluster_check_member(const struct cluster *cluster, struct member member, struct error *error)
{
    bool is_running = process_is_running(process_set_find(&cluster->processes, member));
    if (member.kind != MEMBER_SERVER)
        return is_running || launch_check(cluster, member, error);
    /* Then the server is its node's business, and may be starting at this moment. */
    if (process_is_running(nodes_find(&cluster->processes, member)))
        return true;
    struct path folder = server_folder_path(&cluster->directory, member.port);
    return (is_running ||
            ((!cluster_is_formed(cluster) || data_folder_check(folder.text, true, error)) &&
             launch_check(cluster, member, error))) &&
           launch_check(cluster, member_node(member), error);
}

static bool check_stopped_members(struct cluster *cluster, struct error *error)
{
    for (size_t i = 0; i < cluster->manifest.member_count; i++) {
        if (!cluster_check_member(cluster, cluster->manifest.members[i], error))
            return false;
    }
    return true;
}

static bool check_topology(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    cluster->topology = store_choice_topology(cluster, error);
    if (!cluster->topology)
        return false;
    spares_leave_out(cluster);
    return plan_check_mode(plan, cluster->topology->mode == TOPOLOGY_NATIVE, error) &&
           plan_check_settings(plan, cluster->topology->settings, error);
}

static bool make_folders(const struct cluster *cluster, struct error *error)
{
    static const char *const names[] = {DIRECTORY_RUN, DIRECTORY_LOGS, DIRECTORY_STORE,
                                        DIRECTORY_SERVERS, DIRECTORY_NODES};
    for (size_t i = 0; i < ARRAY_LENGTH(names); i++) {
        if (!path_make_folder(directory_path(&cluster->directory, "%s", names[i]).text, error))
            return false;
    }
    for (size_t i = 0; !cluster_is_formed(cluster) && i < cluster->manifest.member_count; i++) {
        struct member member = cluster->manifest.members[i];
        if (member.kind == MEMBER_SERVER &&
            !path_make_folder(server_folder_path(&cluster->directory, member.port).text, error))
            return false;
    }
    return true;
}

static bool prepare_new(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    return plan_make_manifest(plan, &cluster->manifest, error) &&
           check_stopped_members(cluster, error) &&
           store_choice_make(&cluster->directory, plan->arguments, error) &&
           plan_write(plan, &cluster->manifest, &cluster->directory, error);
}

static bool prepare_stored(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    return directory_read_manifest(&cluster->directory, &cluster->manifest, error) &&
           plan_check_manifest(plan, &cluster->manifest, error) &&
           discovery_find_all(&cluster->processes, &cluster->directory, error) &&
           store_choice_change(cluster, plan->arguments, error) &&
           (cluster_is_formed(cluster)
                ? check_topology(cluster, plan, error)
                : plan_check_mode(plan, cluster->manifest.is_native, error)) &&
           check_stopped_members(cluster, error);
}

static void warn(const char *warning)
{
    terminal_line(stderr, "Warning: %s", warning);
}

/* The nodes read DIR/redis.conf for themselves; this finds a wrong line before anything starts. */
static bool read_node_settings(struct cluster *cluster, struct error *error)
{
    struct settings *settings = daemon_settings_read(&cluster->directory, MEMBER_NODE, error);
    cluster->daemon_settings[MEMBER_NODE] = settings;
    if (!settings)
        return false;
    struct path path = directory_path(&cluster->directory, DIRECTORY_NODE_SETTINGS);
    for (size_t i = 0; i < settings_item_count(settings, SETTING_SERVER_SETTING); i++) {
        struct slice line = slice_of(settings_item(settings, SETTING_SERVER_SETTING, i));
        if (!config_file_check_line(path.text, line, warn, error))
            return false;
    }
    path = directory_path(&cluster->directory, DIRECTORY_REDIS_SETTINGS);
    if (!path_exists(path.text))
        return true;
    char *lines = config_file_read(path.text, warn, error);
    bool is_allowed = lines;
    free(lines);
    return is_allowed;
}

static bool read_settings(struct cluster *cluster, struct error *error)
{
    for (enum member_kind kind = MEMBER_DASHBOARD; kind <= MEMBER_PROXY; kind++) {
        cluster->daemon_settings[kind] = daemon_settings_read(&cluster->directory, kind, error);
        if (!cluster->daemon_settings[kind])
            return false;
    }
    return read_node_settings(cluster, error);
}

bool cluster_prepare(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    const struct directory *directory = &cluster->directory;
    bool stored = path_exists(directory_path(directory, DIRECTORY_MANIFEST).text);
    return (stored || directory_check_unused(directory, error)) && read_settings(cluster, error) &&
           (stored ? prepare_stored(cluster, plan, error) : prepare_new(cluster, plan, error)) &&
           make_folders(cluster, error);
}

bool cluster_open(struct cluster *cluster, const char *path, struct error *error)
{
    struct directory *directory = &cluster->directory;
    if (!directory_open(directory, path, error) || !directory_lock(directory, error) ||
        !directory_read_manifest(directory, &cluster->manifest, error))
        return false;
    if (!cluster_is_formed(cluster))
        return error_set(error, "the cluster in %s is only half created; run keyway up again",
                         directory->path);
    cluster->topology = store_choice_topology(cluster, error);
    return cluster->topology && discovery_find_all(&cluster->processes, directory, error);
}

bool cluster_prepare_servers(struct cluster *cluster, struct error *error)
{
    return read_node_settings(cluster, error) && make_folders(cluster, error);
}

struct process *cluster_find_server(const struct cluster *cluster, const struct address *address)
{
    if (strcmp(address->host, MANIFEST_HOST) != 0)
        return NULL;
    return process_set_find(&cluster->processes, (struct member){MEMBER_SERVER, address->port});
}

void cluster_close(struct cluster *cluster)
{
    for (enum member_kind kind = 0; kind < MEMBER_KIND_COUNT; kind++)
        settings_free(cluster->daemon_settings[kind]);
    topology_release(cluster->topology);
    process_set_free(&cluster->processes);
    directory_close(&cluster->directory);
}
