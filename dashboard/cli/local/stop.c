#include "dashboard/cli/local/stop.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/daemon_settings.h"
#include "dashboard/cli/local/probe.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/terminal.h"

enum {
    DAEMON_PATIENCE_MS = 5000, /* on top of the time that a proxy may drain */
    SERVER_PATIENCE_MS = 60000,
    REPEAT_MS = 1000,
    LOOK_MS = 10,
};

/* One process on its way out. */
struct target {
    struct process *process;
    int64_t next_request_ms;
    bool saved;   /* a server that was told to stop with its append-only file complete */
    bool settled; /* it has ended, or has been given up on */
};

struct stopping {
    const struct directory *directory;
    struct target *targets;
    size_t count;
    bool failed;
    struct error *error; /* the first failure */
};

static void give_up(struct stopping *stopping, struct target *target, const char *cause)
{
    struct member member = target->process->member;
    if (!stopping->failed)
        error_format(stopping->error,
                     "the %s on port %d (process %d) is still running: %s; see %s, then run "
                     "keyway down again",
                     member_kind_name(member.kind), member.port, target->process->pid, cause,
                     process_log_path(stopping->directory, member).text);
    stopping->failed = true;
    target->settled = true;
}

static bool is_pending(struct stopping *stopping, struct target *target, enum member_kind kind)
{
    if (target->settled || target->process->member.kind != kind)
        return false;
    target->settled = !process_is_running(target->process);
    if (target->settled && target->saved)
        server_folder_seal(stopping->directory, target->process->member.port);
    return !target->settled;
}

/* Returns whether all of them ended in time. */
static bool signal_daemons(struct stopping *stopping, enum member_kind kind, int signal)
{
    int64_t drain_ms = 0;
    for (size_t i = 0; i < stopping->count; i++) {
        struct process *daemon = stopping->targets[i].process;
        if (!is_pending(stopping, &stopping->targets[i], kind))
            continue;
        int64_t own_ms =
            kind == MEMBER_PROXY && signal == SIGTERM ? daemon_settings_drain_ms(daemon) : 0;
        drain_ms = MAX(drain_ms, own_ms);
        process_signal(daemon, signal);
    }
    int64_t deadline = clock_now_ms() + drain_ms + DAEMON_PATIENCE_MS;
    for (size_t i = 0; i < stopping->count; i++) {
        while (is_pending(stopping, &stopping->targets[i], kind)) {
            if (clock_now_ms() > deadline)
                return false;
            /* Another Ctrl-C does not leave the cluster half stopped. */
            interrupt_wait(LOOK_MS);
        }
    }
    return true;
}

/* They hold no data, so one that does not stop is killed. */
static void stop_daemons(struct stopping *stopping, enum member_kind kind)
{
    if (signal_daemons(stopping, kind, SIGTERM) || signal_daemons(stopping, kind, SIGKILL))
        return;
    for (size_t i = 0; i < stopping->count; i++) {
        if (is_pending(stopping, &stopping->targets[i], kind))
            give_up(stopping, &stopping->targets[i], "it cannot be killed");
    }
}

/* Takes a server one step towards stopping. Returns false for a replica that must wait. */
static bool advance_server(struct stopping *stopping, struct target *target, bool replicas_too)
{
    if (clock_now_ms() < target->next_request_ms)
        return true;
    struct process *server = target->process;
    process_signal(server, SIGCONT);
    struct server_info report;
    struct error ignored;
    enum probe_result result = probe_server(server, &report, &ignored);
    bool serving = result == PROBE_ANSWERED && !report.loading;

    if (result == PROBE_SILENT)
        return true;
    if (result == PROBE_BUSY) {
        /* The only way out of a script that has written. The append-only file is still synced,
         * and holds none of that script's writes. */
        probe_tell(server, "SHUTDOWN NOSAVE");
    } else if (serving && !report.is_master && !replicas_too) {
        return false;
    } else if (serving && report.write_failed) {
        give_up(stopping, target, "it cannot write its append-only file");
    } else if (serving && !report.append_only && (report.is_master || !report.copying)) {
        probe_tell(server, "CONFIG SET appendonly yes");
    } else if (serving && report.rewriting) {
        /* After a full copy or the command above, this is the only file with all the data. */
        return true;
    } else {
        target->saved |= serving && report.append_only;
        process_signal(server, SIGTERM);
    }
    target->next_request_ms = clock_now_ms() + REPEAT_MS;
    return true;
}

static void stop_servers(struct stopping *stopping, bool replicas_too)
{
    int64_t deadline = clock_now_ms() + SERVER_PATIENCE_MS;
    for (bool waiting = true; waiting; interrupt_wait(LOOK_MS)) {
        waiting = false;
        for (size_t i = 0; i < stopping->count; i++) {
            struct target *target = &stopping->targets[i];
            if (!is_pending(stopping, target, MEMBER_SERVER) ||
                !advance_server(stopping, target, replicas_too))
                continue;
            waiting = true;
            if (clock_now_ms() > deadline)
                give_up(stopping, target, "it has not saved its data in a minute");
        }
    }
}

static bool stop_some(struct process_set *set, const struct directory *directory,
                      bool only_children, struct error *error)
{
    struct stopping stopping = {
        .directory = directory,
        .targets = memory_new(set->count + 1, sizeof(struct target)),
        .error = error,
    };
    for (size_t i = 0; i < set->count; i++) {
        if (set->items[i].is_child || !only_children)
            stopping.targets[stopping.count++].process = &set->items[i];
    }
    terminal_progress("Stopping the proxies and dashboards");
    stop_daemons(&stopping, MEMBER_PROXY);
    stop_daemons(&stopping, MEMBER_DASHBOARD);
    terminal_progress("Saving and stopping the servers");
    /* A master that is stopping first lets its replicas catch up. */
    stop_servers(&stopping, false);
    stop_servers(&stopping, true);
    free(stopping.targets);
    return !stopping.failed;
}

bool stop_processes(struct process_set *set, const struct directory *directory, struct error *error)
{
    return stop_some(set, directory, false, error);
}

bool stop_children(struct process_set *set, const struct directory *directory, struct error *error)
{
    return stop_some(set, directory, true, error);
}
