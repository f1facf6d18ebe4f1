#include "dashboard/cli/local/cluster.h"

#include <stdlib.h>

#include "common/atomic_file.h"
#include "common/memory.h"
#include "dashboard/cli/local/daemon_settings.h"
#include "dashboard/cli/local/discovery.h"
#include "dashboard/cli/local/launch.h"
#include "dashboard/cli/local/redis_settings.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/local/spares.h"
#include "dashboard/cli/local/store_choice.h"

bool cluster_is_formed(const struct cluster *cluster)
{
    return *cluster->manifest.cluster_id;
}

bool cluster_check_member(const struct cluster *cluster, struct member member, struct error *error)
{
    if (member.kind == MEMBER_SERVER && cluster_is_formed(cluster) &&
        !server_folder_check(&cluster->directory, member.port, error))
        return false;
    return launch_check(cluster, member, error);
}

static bool check_stopped_members(struct cluster *cluster, struct error *error)
{
    for (size_t i = 0; i < cluster->manifest.member_count; i++) {
        struct member member = cluster->manifest.members[i];
        if (!process_is_running(process_set_find(&cluster->processes, member)) &&
            !cluster_check_member(cluster, member, error))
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
    return plan_check_settings(plan, cluster->topology->settings, error);
}

static bool make_folders(const struct cluster *cluster, struct error *error)
{
    static const char *const names[] = {DIRECTORY_RUN, DIRECTORY_LOGS, DIRECTORY_STORE,
                                        DIRECTORY_SERVERS};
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
           (!cluster_is_formed(cluster) || check_topology(cluster, plan, error)) &&
           check_stopped_members(cluster, error);
}

static bool read_settings(struct cluster *cluster, struct error *error)
{
    for (enum member_kind kind = MEMBER_DASHBOARD; kind <= MEMBER_PROXY; kind++) {
        cluster->daemon_settings[kind] = daemon_settings_read(&cluster->directory, kind, error);
        if (!cluster->daemon_settings[kind])
            return false;
    }
    cluster->redis_settings = redis_settings_read(&cluster->directory, error);
    return cluster->redis_settings;
}

static bool copy_redis_settings(const struct cluster *cluster, struct error *error)
{
    return !*cluster->redis_settings ||
           atomic_file_write(directory_path(&cluster->directory, REDIS_SETTINGS_COPY).text,
                             slice_of(cluster->redis_settings), error);
}

bool cluster_prepare(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    const struct directory *directory = &cluster->directory;
    bool stored = path_exists(directory_path(directory, DIRECTORY_MANIFEST).text);
    return (stored || directory_check_unused(directory, error)) && read_settings(cluster, error) &&
           (stored ? prepare_stored(cluster, plan, error) : prepare_new(cluster, plan, error)) &&
           make_folders(cluster, error) && copy_redis_settings(cluster, error);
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
    cluster->redis_settings = redis_settings_read(&cluster->directory, error);
    return cluster->redis_settings && copy_redis_settings(cluster, error);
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
    free(cluster->redis_settings);
    topology_release(cluster->topology);
    process_set_free(&cluster->processes);
    directory_close(&cluster->directory);
}
