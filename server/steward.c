#include "server/steward.h"

#include <sys/param.h>

#include "common/log.h"
#include "common/timer.h"
#include "server/bus/bus.h"
#include "server/keys/keys.h"
#include "server/move/accession.h"
#include "server/move/cession.h"
#include "server/port/port.h"
#include "server/supervisor/supervisor.h"

enum {
    DRAIN_POLL_MS = 1,
    LONGEST_PAUSE_MS = 10000, /* should this node stall, the server goes on by itself */
};

struct steward {
    struct node *node;
    struct event *timer;   /* a silent server brings no news by itself */
    uint64_t accepted_run; /* see steward_accept_server() */
    uint64_t loaded_run;   /* the last that has been up */
    enum server_condition condition;
    enum server_role_kind role; /* as it was last assigned */
    struct address master;      /* likewise */
    uint64_t assigned_run;
    /* The server's replication id when it was last known to follow that master, or not to. */
    char history[sizeof(((struct server_info *)NULL)->history)];
    bool is_pausing; /* the server has been told to pause its writes */
};

static const struct server_view *server_of(const struct steward *steward)
{
    return supervisor_view(steward->node->supervisor);
}

static enum server_condition judge_condition(const struct steward *steward)
{
    const struct server_view *server = server_of(steward);
    const struct settings *settings = steward->node->settings;
    int64_t limit_ms = settings_number(settings, SETTING_CLUSTER_NODE_TIMEOUT);
    if (server->state == SERVER_UP)
        return CONDITION_WORKING;
    /* A master that loads again has been told to, as by DEBUG RELOAD. */
    bool is_reloading = server->run == steward->loaded_run && server->info.is_master;
    if (server->state == SERVER_ABSENT || (server->state == SERVER_LOADING && !is_reloading))
        return CONDITION_STARTING;
    if (server->state != SERVER_STOPPED)
        limit_ms = MAX(limit_ms, settings_number(settings, SETTING_SERVER_BUSY_LIMIT_MS));
    return clock_now_ms() - server->since_ms > limit_ms ? CONDITION_UNRESPONSIVE
                                                        : CONDITION_WORKING;
}

static void note_history(struct steward *steward)
{
    memcpy(steward->history, server_of(steward)->info.history, sizeof(steward->history));
}

/* A link can come and go between two looks. The master's replication id shows that it was up. */
static void look_at_link(struct steward *steward, struct server_report *report)
{
    const struct server_view *server = server_of(steward);
    bool is_assigned = steward->role == SERVER_ROLE_REPLICA && server->has_role;
    if (server->state != SERVER_UP || server->info.is_master ||
        (!is_assigned && steward->role != SERVER_ROLE_UNMANAGED))
        return;
    bool has_just_synced = is_assigned && strcmp(steward->history, server->info.history) != 0;
    note_history(steward);
    report->is_following = server->info.link_up || has_just_synced;
    report->master_heard_ms = has_just_synced ? server->info_ms : server->master_heard_ms;
}

static struct server_report make_report(const struct steward *steward)
{
    const struct server_view *server = server_of(steward);
    const struct server_info *info = &server->info;
    bool is_working = steward->condition == CONDITION_WORKING;
    return (struct server_report){
        .condition = steward->condition,
        .run = server->run,
        .is_old_master = is_working && info->is_master &&
                         (server->is_inherited || server->run == steward->accepted_run),
        .has_keys = info->keys > 0,
        .logs_writes = info->append_only,
        .is_paused = steward->is_pausing && server->has_role,
        .offset = MAX(info->offset, 0),
        .online_replicas = server->online_replicas,
    };
}

static void assign_role(struct steward *steward, struct gossip_duty duty)
{
    const struct node *node = steward->node;
    /* Until the server has answered, it may turn out to be the master that it should be. */
    if (node->mode == NODE_STANDBY || (node->mode == NODE_NATIVE && server_of(steward)->run == 0))
        return;
    struct server_role role = {.kind = SERVER_ROLE_PARKED,
                               .node_port = node->view->myself->address.port};
    struct error error;
    if (node->mode == NODE_PROXIED)
        role.kind = SERVER_ROLE_UNMANAGED;
    else if (duty.role == DUTY_MASTER)
        role.kind = SERVER_ROLE_MASTER;
    else if (duty.role == DUTY_REPLICA &&
             address_from_parts(&role.master, duty.master.ip, duty.master.port, &error))
        role.kind = SERVER_ROLE_REPLICA;
    if (role.kind != steward->role || !address_equal(&role.master, &steward->master) ||
        server_of(steward)->run != steward->assigned_run)
        note_history(steward);
    steward->role = role.kind;
    steward->master = role.master;
    steward->assigned_run = server_of(steward)->run;
    supervisor_assign(node->supervisor, &role);
}

static bool is_ready(const struct steward *steward, struct gossip_duty duty)
{
    const struct node *node = steward->node;
    const struct server_view *server = server_of(steward);
    if (steward->condition != CONDITION_WORKING || node->is_stopping)
        return false;
    if (node->mode == NODE_PROXIED)
        return true;
    if (duty.role == DUTY_WAIT || node->awaits_mode ||
        server->info.is_master != (duty.role == DUTY_MASTER))
        return false;
    /* A master that has the role already need not wait to hear that again, as after a switch. */
    return node->mode == NODE_STANDBY || server->has_role || duty.role == DUTY_MASTER;
}

/* The server pauses only once the port's writes have been answered, or they would be stuck there
 * until it has become a replica, and then fail. */
static void follow_pause(struct steward *steward)
{
    const struct node *node = steward->node;
    bool should_pause = node->view->pauses_writes;
    if (should_pause == steward->is_pausing)
        return;
    if (should_pause && (!port_is_drained(node->port) || keys_is_migrating(node->keys))) {
        timer_start(steward->timer, DRAIN_POLL_MS);
        return;
    }
    steward->is_pausing = should_pause;
    if (should_pause || steward->role == SERVER_ROLE_MASTER)
        supervisor_pause_writes(node->supervisor, should_pause ? LONGEST_PAUSE_MS : 0);
}

static void act(struct steward *steward, bool has_view_changed)
{
    struct node *node = steward->node;
    struct gossip_duty duty = gossip_duty(node->gossip);
    bool was_ready = node->is_server_ready;
    if (!node->is_stopping)
        assign_role(steward, duty);
    supervisor_watch_closely(node->supervisor, duty.is_urgent);
    node->is_server_ready = is_ready(steward, duty);
    accession_review(node->accession);
    cession_review(node->cession);
    if (has_view_changed || was_ready != node->is_server_ready)
        port_review(node->port);
    follow_pause(steward);
}

void steward_follow_view(struct steward *steward)
{
    act(steward, true);
}

void steward_look_at_server(struct steward *steward)
{
    struct node *node = steward->node;
    const struct server_view *server = server_of(steward);
    timer_start(steward->timer, GOSSIP_TICK_MS);
    if (server->state == SERVER_UP)
        steward->loaded_run = server->run;
    enum server_condition former = steward->condition;
    steward->condition = judge_condition(steward);
    if (steward->condition == CONDITION_UNRESPONSIVE && former != CONDITION_UNRESPONSIVE &&
        node->mode == NODE_NATIVE) {
        log_warning("the server has %s, and counts as failed",
                    server->state == SERVER_STOPPED ? "been stopped for cluster-node-timeout"
                                                    : "not answered within server-busy-limit-ms");
        node->is_server_ready = false;
        port_abandon_server(node->port);
    }
    struct server_report report = make_report(steward);
    look_at_link(steward, &report);
    bus_report_server(node->bus, &report);
    act(steward, false);
}

void steward_accept_server(struct steward *steward)
{
    const struct server_view *server = server_of(steward);
    steward->accepted_run = server->info.is_master ? server->run : 0;
    steward_look_at_server(steward);
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    steward_look_at_server(context);
}

struct steward *steward_new(struct node *node)
{
    struct steward *steward = memory_new(1, sizeof(*steward));
    steward->node = node;
    steward->timer = memory_require(evtimer_new(node->relay->loop.base, on_timer, steward));
    return steward;
}

void steward_free(struct steward *steward)
{
    event_free(steward->timer);
    free(steward);
}
