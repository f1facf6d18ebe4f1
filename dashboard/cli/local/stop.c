#include "dashboard/cli/local/stop.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/redis/data_folder.h"
#include "dashboard/cli/interrupt.h"
#include "dashboard/cli/local/daemon_settings.h"
#include "dashboard/cli/local/nodes.h"
#include "dashboard/cli/local/probe.h"
#include "dashboard/cli/local/server_folder.h"
#include "dashboard/cli/terminal.h"

enum {
    DAEMON_PATIENCE_MS = 5000, /* on top of the time that a proxy may drain */
    SERVER_PATIENCE_MS = 60000,
    CATCH_UP_PATIENCE_MS = 10000, /* as long as a stopping Redis waits for its replicas */
    REPEAT_MS = 1000,
    LOOK_MS = 10,
};

enum turn {
    TURN_NATIVE_REPLICAS,
    TURN_MASTERS, /* one that is stopping first lets its replicas catch up */
    TURN_REPLICAS,
    TURN_COUNT
};

/* One process on its way out. */
struct target {
    struct process *process;
    int64_t next_request_ms;
    bool saved; /* a server that was told to stop with its append-only file complete */
    bool is_native_replica, has_told_node;
    bool settled; /* it has ended, or has been given up on */
};

struct stopping {
    const struct process_set *set;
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
        data_folder_seal(
            server_folder_path(stopping->directory, target->process->member.port).text);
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

static struct process *running_node(const struct stopping *stopping, const struct target *server)
{
    struct process *node = nodes_find(stopping->set, server->process->member);
    return process_is_running(node) ? node : NULL;
}

/* For a server whose node has gone. Returns whether it has asked for something. */
static bool advance_orphan(struct target *target, enum probe_result result,
                           const struct server_info *report)
{
    bool serving = result == PROBE_ANSWERED && !report->loading;
    enum farewell step = serving ? server_info_farewell(report) : FAREWELL_SIGNAL;
    if (result == PROBE_SILENT || step == FAREWELL_WAIT)
        return false;
    if (result == PROBE_BUSY) {
        probe_tell(target->process, FAREWELL_FROM_SCRIPT);
    } else if (step == FAREWELL_APPEND_ONLY) {
        probe_tell(target->process, FAREWELL_APPEND_ONLY_COMMAND);
    } else {
        target->saved |= serving && report->append_only;
        process_signal(target->process, SIGTERM);
    }
    return true;
}

/* Takes a server one step towards stopping. Returns false for a replica that must wait. */
static bool advance_server(struct stopping *stopping, struct target *target, bool replicas_too)
{
    if (clock_now_ms() < target->next_request_ms)
        return true;
    process_signal(target->process, SIGCONT);
    struct server_info report;
    struct error ignored;
    enum probe_result result = probe_server(target->process, &report, &ignored);
    bool serving = result == PROBE_ANSWERED && !report.loading;
    struct process *node = running_node(stopping, target);

    if (serving && !report.is_master && !replicas_too)
        return false;
    if (serving && server_info_farewell(&report) == FAREWELL_IMPOSSIBLE) {
        give_up(stopping, target, "it cannot write its append-only file");
    } else if (node) {
        /* One request is enough, and a second could meet the node as it exits. */
        if (!target->has_told_node)
            process_signal(node, SIGTERM);
        target->has_told_node = true;
    } else if (!advance_orphan(target, result, &report)) {
        return true;
    }
    target->next_request_ms = clock_now_ms() + REPEAT_MS;
    return true;
}

static void stop_servers(struct stopping *stopping, enum turn turn)
{
    int64_t deadline = clock_now_ms() + SERVER_PATIENCE_MS;
    for (bool waiting = true; waiting; interrupt_wait(LOOK_MS)) {
        waiting = false;
        for (size_t i = 0; i < stopping->count; i++) {
            struct target *target = &stopping->targets[i];
            if (!is_pending(stopping, target, MEMBER_SERVER) ||
                (turn == TURN_NATIVE_REPLICAS && !target->is_native_replica) ||
                !advance_server(stopping, target, turn != TURN_MASTERS))
                continue;
            waiting = true;
            if (clock_now_ms() > deadline)
                give_up(stopping, target, "it has not saved its data in a minute");
        }
    }
}

static void await_catch_up(const struct process *replica, const struct process *master,
                           int64_t deadline)
{
    struct server_info goal, report;
    struct error ignored;
    if (probe_server(master, &goal, &ignored) != PROBE_ANSWERED)
        return;
    while (probe_server(replica, &report, &ignored) == PROBE_ANSWERED && report.link_up &&
           report.offset < goal.offset && clock_now_ms() < deadline)
        interrupt_wait(LOOK_MS);
}

static void find_native_replicas(struct stopping *stopping)
{
    int64_t deadline = clock_now_ms() + CATCH_UP_PATIENCE_MS;
    for (size_t i = 0; i < stopping->count; i++) {
        struct target *target = &stopping->targets[i];
        if (is_pending(stopping, target, MEMBER_SERVER) ||
            is_pending(stopping, target, MEMBER_NODE))
            process_signal(target->process, SIGCONT);
    }
    for (size_t i = 0; i < stopping->count; i++) {
        struct target *target = &stopping->targets[i];
        struct member master = {MEMBER_SERVER, 0};
        struct process *node =
            is_pending(stopping, target, MEMBER_SERVER) ? running_node(stopping, target) : NULL;
        target->is_native_replica = node && nodes_is_native_replica(node, &master.port);
        struct process *source = process_set_find(stopping->set, master);
        if (target->is_native_replica && process_is_running(source))
            await_catch_up(target->process, source, deadline);
    }
}

static struct target *find_target(const struct stopping *stopping, struct member member)
{
    const struct process *process = process_set_find(stopping->set, member);
    for (size_t i = 0; i < stopping->count; i++) {
        if (stopping->targets[i].process == process)
            return &stopping->targets[i];
    }
    return NULL;
}

/* None is killed, since it may have started another server, which it is now saving. */
static void stop_nodes(struct stopping *stopping)
{
    for (size_t i = 0; i < stopping->count; i++) {
        struct target *node = &stopping->targets[i];
        if (!is_pending(stopping, node, MEMBER_NODE))
            continue;
        struct target *server = find_target(stopping, member_server(node->process->member));
        node->settled = server && process_is_running(server->process);
        if (!node->settled && !(server && server->has_told_node))
            process_signal(node->process, SIGTERM);
    }
    int64_t deadline = clock_now_ms() + SERVER_PATIENCE_MS;
    for (size_t i = 0; i < stopping->count; i++) {
        while (is_pending(stopping, &stopping->targets[i], MEMBER_NODE)) {
            if (clock_now_ms() > deadline)
                give_up(stopping, &stopping->targets[i], "it has not stopped in a minute");
            interrupt_wait(LOOK_MS);
        }
    }
}

typedef bool stop_filter(const struct process_set *set, struct process *process,
                         struct member only);

static bool stop_some(struct process_set *set, const struct directory *directory,
                      stop_filter *is_wanted, struct member only, struct error *error)
{
    struct stopping stopping = {
        .set = set,
        .directory = directory,
        .targets = memory_new(set->count + 1, sizeof(struct target)),
        .error = error,
    };
    for (size_t i = 0; i < set->count; i++) {
        if (!is_wanted || is_wanted(set, &set->items[i], only))
            stopping.targets[stopping.count++].process = &set->items[i];
    }
    terminal_progress("Stopping the proxies and dashboards");
    stop_daemons(&stopping, MEMBER_PROXY);
    stop_daemons(&stopping, MEMBER_DASHBOARD);
    terminal_progress("Saving and stopping the servers");
    find_native_replicas(&stopping);
    for (enum turn turn = 0; turn < TURN_COUNT; turn++)
        stop_servers(&stopping, turn);
    stop_nodes(&stopping);
    free(stopping.targets);
    return !stopping.failed;
}

static bool was_started_by_us(const struct process_set *set, struct process *process,
                              struct member only)
{
    (void)only;
    struct member member = process->member;
    if (member_uses_store(member))
        return process->is_child;
    if (member.kind == MEMBER_NODE)
        member = member_server(member);
    struct process *server = process_set_find(set, member), *node = nodes_find(set, member);
    return node && node->is_child && (!process_is_running(server) || server->is_new);
}

static bool is_server_or_its_node(const struct process_set *set, struct process *process,
                                  struct member only)
{
    return process == process_set_find(set, only) || process == nodes_find(set, only);
}

bool stop_processes(struct process_set *set, const struct directory *directory, struct error *error)
{
    return stop_some(set, directory, NULL, (struct member){0}, error);
}

bool stop_children(struct process_set *set, const struct directory *directory, struct error *error)
{
    return stop_some(set, directory, was_started_by_us, (struct member){0}, error);
}

bool stop_server(struct process_set *set, const struct directory *directory, struct member server,
                 struct error *error)
{
    return stop_some(set, directory, is_server_or_its_node, server, error);
}
