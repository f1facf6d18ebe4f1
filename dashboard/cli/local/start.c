#include "dashboard/cli/local/start.h"

#include <unistd.h>

#include "common/clock.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/launch.h"
#include "dashboard/cli/local/nodes.h"
#include "dashboard/cli/local/readiness.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/local/stop.h"
#include "dashboard/cli/mode.h"
#include "dashboard/cli/terminal.h"

enum {
    PATIENCE_MS = 20000, /* for one stage, while no server is loading or copying */
    /* For a server or dashboard that was already running, and so has had its time to start. */
    SHORT_PATIENCE_MS = 3000,
};

struct start {
    struct cluster *cluster;
    bool must_undo; /* if it fails */
    size_t troubles;
};

/* Reports `trouble` and goes on without the process, unless a failure must end the start. */
static bool set_aside(struct start *start, struct process *process, const struct error *trouble)
{
    if (start->must_undo)
        return false;
    terminal_line(stderr, "keyway: %s", trouble->text);
    process->set_aside = true;
    start->troubles++;
    return true;
}

/* Puts the process's name before what `error` says of it. */
static bool blame(struct start *start, struct process *process, struct error *error)
{
    error_format(error, "the %s on port %d (process %d) is not ready: %s",
                 member_kind_name(process->member.kind), process->member.port, process->pid,
                 error->text);
    return set_aside(start, process, error);
}

/* Reports `error`, and goes on without a member that has no process. */
static bool do_without(struct start *start, struct member member, const struct error *error)
{
    struct process absent = {.member = member, .handle = -1};
    bool going_on = set_aside(start, &absent, error);
    process_set_add(&start->cluster->processes, absent);
    return going_on;
}

static bool check_awake(struct start *start, struct process *process, struct error *error)
{
    if (process->is_new || !process_is_frozen(process))
        return true;
    error_format(error, "it is frozen; wake it with kill -CONT %d", process->pid);
    return blame(start, process, error);
}

/* For a node, a dashboard or a proxy. */
static bool keep_daemon(struct start *start, struct member member, enum member_kind stage,
                        struct error *error)
{
    struct cluster *cluster = start->cluster;
    struct process *process = process_set_find(&cluster->processes, member);
    if (process && process->set_aside)
        return true;
    if (process && process_is_running(process))
        return check_awake(start, process, error);
    if (process && process->is_child) {
        process_explain_exit(process, &cluster->directory, error);
        start->must_undo |= stage == MEMBER_SERVER;
        return set_aside(start, process, error);
    }
    /* One that was found running and has ended since, as after a kill, has not been checked. */
    struct member listed = member.kind == MEMBER_NODE ? member_server(member) : member;
    return ((!process || cluster_check_member(cluster, listed, error)) &&
            launch_member(cluster, member, error)) ||
           do_without(start, member, error);
}

static bool keep_server(struct start *start, struct member member, enum member_kind stage,
                        struct error *error)
{
    struct cluster *cluster = start->cluster;
    if (nodes_find_server(cluster, member)->set_aside)
        return true;
    if (!keep_daemon(start, member_node(member), stage, error))
        return false;
    struct process *server = process_set_find(&cluster->processes, member);
    struct process *node = nodes_find(&cluster->processes, member);
    bool is_running = process_is_running(server);
    if (node->set_aside)
        server->set_aside = !is_running || (cluster->topology && !readiness_is_proxied(cluster));
    if (server->set_aside || (is_running && !server->is_new))
        return server->set_aside || check_awake(start, server, error);
    if (node->set_aside || !nodes_reports_failure(node, error))
        return true;
    if (node->is_child) {
        start->must_undo |= stage == MEMBER_SERVER;
        return set_aside(start, server, error);
    }
    /* Its word may be old, and its next attempt far off. A new node tries at once. */
    return stop_server(&cluster->processes, &cluster->directory, member, error) ||
           set_aside(start, server, error);
}

static bool give_up(struct start *start, struct process *process, struct error *error)
{
    const struct directory *directory = &start->cluster->directory;
    if (!process || start->must_undo)
        return error_set(error, "gave up waiting: %s; the logs are in %s", error->text,
                         directory_path(directory, DIRECTORY_LOGS).text);
    if (!process_is_running(process)) {
        error_format(error, "%s; see %s", error->text,
                     directory_path(directory, DIRECTORY_LOGS).text);
        return set_aside(start, process, error);
    }
    error_format(error, "%s; see %s, and if it does not recover, end it with kill -9 %d",
                 error->text, process_log_path(directory, process->member).text, process->pid);
    return blame(start, process, error);
}

static bool is_overdue(const struct holdup *holdup, int64_t held_ms)
{
    const struct process *process = holdup->process;
    return holdup->silent && process && !process->is_new && held_ms > SHORT_PATIENCE_MS;
}

/* Runs the members up to those of the kind `stage`, until `check` is satisfied. */
static bool run_stage(struct start *start, enum member_kind stage,
                      enum readiness (*check)(struct cluster *, struct holdup *),
                      struct error *error)
{
    struct cluster *cluster = start->cluster;
    int64_t deadline = clock_now_ms() + PATIENCE_MS, silent_since = 0;
    pid_t silent = 0;
    do {
        for (size_t i = 0; i < cluster->manifest.member_count; i++) {
            struct member member = cluster->manifest.members[i];
            if (member.kind <= stage && !(member.kind == MEMBER_SERVER ? keep_server : keep_daemon)(
                                            start, member, stage, error))
                return false;
        }
        int64_t asked = clock_now_ms();
        struct holdup holdup = {0};
        enum readiness readiness = check(cluster, &holdup);
        if (readiness == READINESS_READY)
            return true;
        pid_t silent_before = silent;
        silent = holdup.silent ? holdup.process->pid : 0;
        if (silent != silent_before)
            silent_since = asked;

        *error = holdup.reason;
        int64_t now = clock_now_ms();
        if (readiness == READINESS_STUCK) {
            if (!blame(start, holdup.process, error))
                return false;
        } else if (readiness == READINESS_WORKING) {
            deadline = now + PATIENCE_MS;
        } else if (now > deadline || is_overdue(&holdup, now - silent_since)) {
            if (!give_up(start, holdup.process, error))
                return false;
            deadline = now + PATIENCE_MS;
        }
        error_format(error, "Waiting: %s", holdup.reason.text);
        terminal_progress(error->text);
    } while (interrupt_pause(error));
    start->must_undo = true;
    return false;
}

/* A native cluster is formed as a proxied one, and then switched. */
static bool reach_mode(struct start *start, struct error *error)
{
    struct cluster *cluster = start->cluster;
    if (cluster_is_formed(cluster) || !cluster->manifest.is_native)
        return true;
    if (!run_stage(start, MEMBER_DASHBOARD, readiness_of_cluster, error))
        return false;
    const struct member *dashboard = cluster->manifest.members;
    while (dashboard->kind != MEMBER_DASHBOARD)
        dashboard++;
    struct remote remote;
    readiness_open_remote(cluster, process_set_find(&cluster->processes, *dashboard), &remote);
    bool is_switched = mode_switch(&remote, TOPOLOGY_NATIVE, error);
    remote_close(&remote);
    return is_switched || error_set(error, "cannot form the native cluster: %s", error->text);
}

/* Comes before the first proxy starts, so a cluster that is not formed has taken no write. */
static bool finish_forming(struct cluster *cluster, struct error *error)
{
    if (!cluster_is_formed(cluster)) {
        memcpy(cluster->manifest.cluster_id, cluster->topology->cluster_id,
               sizeof(cluster->manifest.cluster_id));
        if (!directory_write_manifest(&cluster->directory, &cluster->manifest, error))
            return false;
    }
    unlink(directory_path(&cluster->directory, DIRECTORY_INITIAL).text);
    return true;
}

bool start_cluster(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    struct start start = {.cluster = cluster, .must_undo = !cluster_is_formed(cluster)};
    /* All the servers load before one is made the source of another. */
    bool finished = run_stage(&start, MEMBER_SERVER, readiness_of_servers, error) &&
                    run_stage(&start, MEMBER_DASHBOARD, readiness_of_dashboards, error) &&
                    reach_mode(&start, error) && finish_forming(cluster, error) &&
                    plan_check_settings(plan, cluster->topology->settings, error) &&
                    run_stage(&start, MEMBER_PROXY, readiness_of_cluster, error);
    if (!finished) {
        struct error trouble;
        if (!start.must_undo)
            error_format(error, "%s; what was started is left running", error->text);
        else if (!stop_children(&cluster->processes, &cluster->directory, &trouble))
            terminal_line(stderr, "keyway: %s", trouble.text);
        return false;
    }
    if (start.troubles > 0)
        return error_set(error,
                         "the rest of the cluster is running; put right what is named above, then "
                         "run: %s up --dir %s",
                         terminal_program(), cluster->directory.shell_word);

    for (size_t i = 0; i < cluster->manifest.member_count; i++) {
        if (cluster->manifest.members[i].kind == MEMBER_SERVER)
            server_folder_mark_used(&cluster->directory, cluster->manifest.members[i].port);
    }
    return true;
}
