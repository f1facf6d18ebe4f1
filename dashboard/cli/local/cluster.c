#include "dashboard/cli/local/cluster.h"

#include <unistd.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/discovery.h"
#include "dashboard/cli/local/launch.h"
#include "dashboard/cli/local/readiness.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/local/stop.h"
#include "dashboard/cli/terminal.h"

enum {
    PATIENCE_MS = 20000 /* for one stage, while no server is loading or copying */
};

struct start {
    struct cluster *cluster;
    /* By member: a server whose seal we took off, and which has not loaded its data since. */
    bool unsealed[MANIFEST_MAX_MEMBERS];
};

static bool is_formed(const struct cluster *cluster)
{
    return *cluster->manifest.cluster_id;
}

static bool check_member(const struct cluster *cluster, struct member member, struct error *error)
{
    if (member.kind == MEMBER_SERVER && is_formed(cluster) &&
        !server_folder_check(&cluster->directory, member.port, error))
        return false;
    return launch_check(member, error);
}

static bool check_stopped_members(struct cluster *cluster, struct error *error)
{
    for (size_t i = 0; i < cluster->manifest.member_count; i++) {
        struct member member = cluster->manifest.members[i];
        if (!process_is_running(process_set_find(&cluster->processes, member)) &&
            !check_member(cluster, member, error))
            return false;
    }
    return true;
}

static bool check_topology(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    const struct directory *directory = &cluster->directory;
    cluster->topology = directory_read_topology(directory, error);
    if (!cluster->topology)
        return error_set(error, "%s; restore it, since only it says which server has which keys",
                         error->text);
    if (strcmp(cluster->topology->cluster_id, cluster->manifest.cluster_id) != 0)
        return error_set(error, "%s and %s belong to different clusters; restore the right one",
                         directory_path(directory, DIRECTORY_TOPOLOGY).text,
                         directory_path(directory, DIRECTORY_MANIFEST).text);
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
    for (size_t i = 0; !is_formed(cluster) && i < cluster->manifest.member_count; i++) {
        struct member member = cluster->manifest.members[i];
        if (member.kind == MEMBER_SERVER &&
            !path_make_folder(server_folder_path(&cluster->directory, member.port).text, error))
            return false;
    }
    return true;
}

static bool prepare_new(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    return directory_check_unused(&cluster->directory, error) &&
           plan_make_manifest(plan, &cluster->manifest, error) &&
           check_stopped_members(cluster, error) &&
           plan_write(plan, &cluster->manifest, &cluster->directory, error);
}

static bool prepare_stored(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    return directory_read_manifest(&cluster->directory, &cluster->manifest, error) &&
           plan_check_manifest(plan, &cluster->manifest, error) &&
           (!is_formed(cluster) || check_topology(cluster, plan, error)) &&
           discovery_find_all(&cluster->processes, &cluster->directory, error) &&
           check_stopped_members(cluster, error);
}

bool cluster_prepare(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    bool stored = path_exists(directory_path(&cluster->directory, DIRECTORY_MANIFEST).text);
    return (stored ? prepare_stored(cluster, plan, error) : prepare_new(cluster, plan, error)) &&
           make_folders(cluster, error);
}

static bool keep_running(struct start *start, size_t index, struct error *error)
{
    struct cluster *cluster = start->cluster;
    struct member member = cluster->manifest.members[index];
    struct process *process = process_set_find(&cluster->processes, member);
    if (process_is_running(process))
        return true;
    if (process && process->is_child) {
        process_explain_exit(process, &cluster->directory, error);
        if (member.kind == MEMBER_SERVER)
            error_format(error, "%s; its data is in %s", error->text,
                         server_folder_path(&cluster->directory, member.port).text);
        return false;
    }
    /* One that was found running and has ended since, as after a kill, has not been checked. */
    if (process && !check_member(cluster, member, error))
        return false;
    if (member.kind == MEMBER_SERVER)
        start->unsealed[index] = server_folder_unseal(&cluster->directory, member.port);
    return launch_member(&cluster->processes, &cluster->directory, &cluster->manifest, member,
                         start->unsealed[index], error);
}

/* Runs the members up to those of `last_kind`, until `check` is satisfied. */
static bool run_stage(struct start *start, enum member_kind last_kind,
                      enum readiness (*check)(struct cluster *, struct error *),
                      struct error *error)
{
    struct cluster *cluster = start->cluster;
    int64_t deadline = clock_now_ms() + PATIENCE_MS;
    do {
        for (size_t i = 0; i < cluster->manifest.member_count; i++) {
            if (cluster->manifest.members[i].kind <= last_kind && !keep_running(start, i, error))
                return false;
        }
        enum readiness readiness = check(cluster, error);
        if (readiness == READINESS_READY)
            return true;
        if (readiness == READINESS_WORKING)
            deadline = clock_now_ms() + PATIENCE_MS;
        if (clock_now_ms() > deadline)
            return error_set(error, "gave up after %d s: %s; the logs are in %s",
                             PATIENCE_MS / 1000, error->text,
                             directory_path(&cluster->directory, DIRECTORY_LOGS).text);
        error_format(error, "Waiting: %s", error->text);
        terminal_progress(error->text);
    } while (interrupt_pause(error));
    return false;
}

/* All of them load before a dashboard can make one the source of another. */
static bool start_servers(struct start *start, struct error *error)
{
    if (!run_stage(start, MEMBER_SERVER, readiness_of_servers, error))
        return false;
    const struct manifest *manifest = &start->cluster->manifest;
    for (size_t i = 0; i < manifest->member_count; i++) {
        start->unsealed[i] = false;
        if (manifest->members[i].kind == MEMBER_SERVER)
            server_folder_mark_used(&start->cluster->directory, manifest->members[i].port);
    }
    return true;
}

/* Comes before the first proxy starts, so a cluster that is not formed has taken no write. */
static bool finish_forming(struct cluster *cluster, struct error *error)
{
    if (!is_formed(cluster)) {
        memcpy(cluster->manifest.cluster_id, cluster->topology->cluster_id,
               sizeof(cluster->manifest.cluster_id));
        if (!directory_write_manifest(&cluster->directory, &cluster->manifest, error))
            return false;
    }
    unlink(directory_path(&cluster->directory, DIRECTORY_INITIAL).text);
    return true;
}

static void undo(struct start *start)
{
    struct cluster *cluster = start->cluster;
    struct error error;
    if (!stop_children(&cluster->processes, &cluster->directory, &error))
        terminal_line(stderr, "keyway: %s", error.text);
    /* Or else the next attempt would let Redis cut a damaged file short. */
    for (size_t i = 0; i < cluster->manifest.member_count; i++) {
        struct member member = cluster->manifest.members[i];
        if (start->unsealed[i] &&
            !process_is_running(process_set_find(&cluster->processes, member)))
            server_folder_seal(&cluster->directory, member.port);
    }
}

bool cluster_start(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    struct start start = {.cluster = cluster};
    bool started = start_servers(&start, error) &&
                   run_stage(&start, MEMBER_DASHBOARD, readiness_of_dashboards, error) &&
                   finish_forming(cluster, error) &&
                   plan_check_settings(plan, cluster->topology->settings, error) &&
                   run_stage(&start, MEMBER_PROXY, readiness_of_cluster, error);
    if (!started)
        undo(&start);
    return started;
}

void cluster_close(struct cluster *cluster)
{
    topology_release(cluster->topology);
    process_set_free(&cluster->processes);
    directory_close(&cluster->directory);
}
