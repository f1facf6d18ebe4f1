#include "dashboard/cli/local/start.h"

#include <unistd.h>

#include "common/clock.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/launch.h"
#include "dashboard/cli/local/readiness.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/local/stop.h"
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
    /* By member: a server whose seal we took off, and which has not loaded its data since. */
    bool unsealed[MANIFEST_MAX_MEMBERS];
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

static bool launch(struct start *start, size_t index, struct error *error)
{
    struct cluster *cluster = start->cluster;
    struct member member = cluster->manifest.members[index];
    /* One that was found running and has ended since, as after a kill, has not been checked. */
    if (process_set_find(&cluster->processes, member) &&
        !cluster_check_member(cluster, member, error))
        return false;
    if (member.kind == MEMBER_SERVER)
        start->unsealed[index] = server_folder_unseal(&cluster->directory, member.port);
    return launch_member(cluster, member, start->unsealed[index], error);
}

static bool keep_running(struct start *start, size_t index, enum member_kind stage,
                         struct error *error)
{
    struct cluster *cluster = start->cluster;
    struct member member = cluster->manifest.members[index];
    struct process *process = process_set_find(&cluster->processes, member);
    if (process && process->set_aside)
        return true;
    if (process && process_is_running(process)) {
        if (process->is_child || !process_is_frozen(process))
            return true;
        error_format(error, "it is frozen; wake it with kill -CONT %d", process->pid);
        return blame(start, process, error);
    }
    if (process && process->is_child) {
        process_explain_exit(process, &cluster->directory, error);
        start->must_undo |= stage == MEMBER_SERVER;
        return set_aside(start, process, error);
    }
    if (launch(start, index, error))
        return true;
    struct process absent = {.member = member, .handle = -1};
    bool going_on = set_aside(start, &absent, error);
    process_set_add(&cluster->processes, absent);
    return going_on;
}

static bool give_up(struct start *start, struct process *process, struct error *error)
{
    const struct directory *directory = &start->cluster->directory;
    if (!process || start->must_undo)
        return error_set(error, "gave up waiting: %s; the logs are in %s", error->text,
                         directory_path(directory, DIRECTORY_LOGS).text);
    error_format(error, "%s; see %s, and if it does not recover, end it with kill -9 %d",
                 error->text, process_log_path(directory, process->member).text, process->pid);
    return blame(start, process, error);
}

static bool is_overdue(const struct holdup *holdup, int64_t held_ms)
{
    const struct process *process = holdup->process;
    return holdup->silent && process && !process->is_child && held_ms > SHORT_PATIENCE_MS;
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
            if (cluster->manifest.members[i].kind <= stage && !keep_running(start, i, stage, error))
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

/* All of them load before one is made the source of another. */
static bool start_servers(struct start *start, struct error *error)
{
    if (!run_stage(start, MEMBER_SERVER, readiness_of_servers, error))
        return false;
    memset(start->unsealed, 0, sizeof(start->unsealed));
    return true;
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

bool start_cluster(struct cluster *cluster, const struct plan *plan, struct error *error)
{
    struct start start = {.cluster = cluster, .must_undo = !cluster_is_formed(cluster)};
    bool finished = start_servers(&start, error) &&
                    run_stage(&start, MEMBER_DASHBOARD, readiness_of_dashboards, error) &&
                    finish_forming(cluster, error) &&
                    plan_check_settings(plan, cluster->topology->settings, error) &&
                    run_stage(&start, MEMBER_PROXY, readiness_of_cluster, error);
    if (!finished) {
        if (start.must_undo)
            undo(&start);
        else
            error_format(error, "%s; what was started is left running", error->text);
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
