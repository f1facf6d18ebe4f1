#include "dashboard/health/health.h"

#include <stdlib.h>
#include <sys/queue.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "dashboard/health/probe.h"

struct watched_server {
    LIST_ENTRY(watched_server) link;
    struct health *health;
    struct address address;
    struct probe *probe;
    size_t group, index; /* in the topology */
    uint64_t epoch;      /* the last that listed it */
    bool was_master;     /* at the last check */
    struct error logged; /* its state, as last written to the log */
};

struct health {
    struct event_base *base;
    struct dialer *dialer;
    struct authority *authority;
    struct fleet *fleet;
    bool leading;
    struct topology *topology;
    struct role_group *groups; /* in the topology's order */
    health_overseer *overseer;
    void *overseer_context;
    LIST_HEAD(, watched_server) servers;
};

/* The topology cannot tell that two addresses lead to one server, which an order meant for one
 * of them could erase. */
static void check_for_alias(const struct health *health, const struct role_member *member,
                            struct role_verdict *verdict)
{
    const struct watched_server *other;
    LIST_FOREACH (other, &health->servers, link) {
        const struct server_view *view = probe_view(other->probe);
        if (!view->checked && verdict->order == ORDER_FOLLOW && member->view->info.keys > 0)
            verdict->order = ORDER_NONE;
        if (view != member->view && view->answering &&
            strcmp(view->info.run_id, member->view->info.run_id) == 0) {
            verdict->order = ORDER_NONE;
            verdict->state = SERVER_DOWN;
            error_format(&verdict->detail,
                         "it is the same server as %s; take one of them out of the topology",
                         other->address.text);
            return;
        }
    }
}

struct role_verdict health_verdict(const struct health *health, size_t group, size_t server)
{
    const struct role_member *members = health->groups[group].members;
    struct role_verdict verdict = roles_judge(&health->groups[group], server, clock_now_ms());
    if (verdict.order != ORDER_NONE)
        check_for_alias(health, &members[server], &verdict);
    const struct server_view *view = members[server].view;
    const struct error *obstacle = view->denial.text[0] ? &view->denial : &view->refusal;
    if (verdict.order != ORDER_NONE && obstacle->text[0]) {
        verdict.state = SERVER_DOWN;
        verdict.detail = *obstacle;
    }
    return verdict;
}

const struct server_view *health_view(const struct health *health, size_t group, size_t server)
{
    return health->groups[group].members[server].view;
}

const struct role_group *health_group(const struct health *health, size_t group)
{
    return &health->groups[group];
}

void health_hurry(struct health *health, size_t group)
{
    for (size_t i = 0; i < health->groups[group].stored->server_count; i++)
        probe_hurry(
            CONTAINER_OF(health->groups[group].members[i].address, struct watched_server, address)
                ->probe);
}

static void log_state(struct watched_server *server, const struct role_verdict *verdict)
{
    struct error line;
    error_format(
        &line, "group %d: %s %s is %s%s%s", server->health->topology->groups[server->group].id,
        topology_role_name(server->index), server->address.text, roles_state_name(verdict->state),
        verdict->detail.text[0] ? ": " : "", verdict->detail.text);
    if (strcmp(line.text, server->logged.text) != 0)
        log_write(verdict->state == SERVER_DOWN ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "%s",
                  line.text);
    server->logged = line;
}

static void give_order(const struct watched_server *server, enum role_order order)
{
    static const struct address dead = {.host = "127.0.0.1"};
    const struct topology_group *group = &server->health->topology->groups[server->group];
    const struct server_view *view = probe_view(server->probe);
    const struct address *master = order == ORDER_FOLLOW ? topology_master(group) : NULL;
    if (!view->refusal.text[0])
        log_info("group %d: telling %s to replicate %s", group->id, server->address.text,
                 order == ORDER_DETACH ? "nothing more for now"
                 : master              ? master->text
                                       : "no one");
    if (master && view->info.is_master && *group->promoted_run)
        probe_depose(server->probe, master);
    else
        probe_set_master(server->probe, order == ORDER_DETACH ? &dead : master);
}

/* One change a check, so a burst of epochs costs a server one command. The marker comes first: a
 * restarted master must turn stale proxies away from the moment that it takes writes. */
static void correct(const struct watched_server *server, enum role_order order)
{
    const struct topology_group *group = &server->health->topology->groups[server->group];
    const struct server_view *view = probe_view(server->probe);
    /* A proxy may need new connections to prepare for a hold. The seal raises the marker then. */
    bool is_low = view->marker.epoch < group->fence && group->failover != FAILOVER_HOLDING &&
                  server->health->topology->switch_step != SWITCH_HOLDING;
    if (view->takes_marker && (!view->marker.cluster_id[0] || is_low)) {
        /* Pruning could undo a raise that the mover has made since the check. It raises only
         * masters, and a replica becomes one only after another check. */
        probe_mark(server->probe, group->fence, server->index > 0 && !view->info.is_master);
    } else if (order != ORDER_NONE) {
        give_order(server, order);
    }
}

static bool on_checked(void *context)
{
    struct watched_server *server = context;
    struct health *health = server->health;
    struct role_group *group = &health->groups[server->group];
    enum role_regime regime = health->overseer(health->overseer_context, server->group);
    const struct server_view *view = probe_view(server->probe);
    bool is_master = view->answering && view->info.is_master;
    /* The others' orders depend on these. */
    if (regime != group->regime || is_master != server->was_master)
        health_hurry(health, server->group);
    group->regime = regime;
    server->was_master = is_master;
    if (view->answering && server_info_follows(&view->info, group->members[0].address))
        group->members[server->index].is_left_over = false;

    struct role_verdict verdict = health_verdict(health, server->group, server->index);
    group->members[server->index].spared = verdict.spared;
    log_state(server, &verdict);

    if (probe_may_change(server->probe))
        correct(server, verdict.order);
    return verdict.state == SERVER_UP;
}

static struct watched_server *find_or_add(struct health *health, const struct address *address)
{
    struct watched_server *server;
    LIST_FOREACH (server, &health->servers, link) {
        if (address_equal(&server->address, address))
            return server;
    }
    server = memory_new(1, sizeof(*server));
    server->health = health;
    server->address = *address;
    server->probe = probe_new(health->base, health->dialer, address, on_checked, server);
    if (health->leading)
        probe_set_authority(server->probe, health->authority);
    LIST_INSERT_HEAD(&health->servers, server, link);
    return server;
}

/* `health` still has the topology before this one. */
static struct role_member *place_group(struct health *health, const struct topology *topology,
                                       size_t group_index)
{
    const struct topology_group *group = &topology->groups[group_index];
    struct role_member *members = memory_new(group->server_count, sizeof(*members));
    for (size_t i = 0; i < group->server_count; i++) {
        struct watched_server *server = find_or_add(health, &group->servers[i].address);
        members[i] =
            (struct role_member){.address = &server->address, .view = probe_view(server->probe)};
        const struct role_member *before =
            server->epoch ? health->groups[server->group].members : NULL;
        if (before && address_equal(before[0].address, topology_master(group)))
            members[i] = before[server->index];
        else if (before)
            members[i].is_left_over = true;
        const struct topology_group *earlier = before ? health->groups[server->group].stored : NULL;
        members[i].node = fleet_view(health->fleet, &group->servers[i].node);
        if (earlier && (earlier->failover != group->failover ||
                        (health->topology->switch_step != SWITCH_NONE &&
                         topology->switch_step == SWITCH_NONE) ||
                        !address_equal(topology_master(earlier), topology_master(group))))
            probe_hurry(server->probe);
        server->group = group_index;
        server->index = i;
        server->epoch = topology->epoch;
        probe_set_topology(server->probe, topology, &group->servers[i]);
    }
    return members;
}

/* Lets go of the topology, and of every server that `next_epoch` does not list. */
static void drop_topology(struct health *health, uint64_t next_epoch)
{
    for (struct watched_server *server = LIST_FIRST(&health->servers), *next; server;
         server = next) {
        next = LIST_NEXT(server, link);
        if (server->epoch != next_epoch) {
            LIST_REMOVE(server, link);
            probe_free(server->probe);
            free(server);
        }
    }
    for (size_t i = 0; health->topology && i < health->topology->group_count; i++)
        free(health->groups[i].members);
    free(health->groups);
    topology_release(health->topology);
}

void health_set_topology(struct health *health, struct topology *topology)
{
    struct role_group *groups = memory_new(topology->group_count, sizeof(*groups));
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *stored = &topology->groups[i];
        groups[i] = (struct role_group){
            .stored = stored,
            .members = place_group(health, topology, i),
            .awaits_replicas = topology_awaits_replicas(topology),
            .regime = stored->failover == FAILOVER_ELECTING ? REGIME_FROZEN : REGIME_FREE,
            .is_native = topology->mode == TOPOLOGY_NATIVE,
            .is_switching = topology->switch_step != SWITCH_NONE};
    }
    drop_topology(health, topology->epoch);
    health->groups = groups;
    health->topology = topology_retain(topology);
}

void health_set_leading(struct health *health, bool leading)
{
    health->leading = leading;
    struct watched_server *server;
    LIST_FOREACH (server, &health->servers, link)
        probe_set_authority(server->probe, leading ? health->authority : NULL);
}

struct health *health_new(struct event_base *base, struct dialer *dialer,
                          struct authority *authority, struct fleet *fleet)
{
    struct health *health = memory_new(1, sizeof(*health));
    health->base = base;
    health->dialer = dialer;
    health->authority = authority;
    health->fleet = fleet;
    return health;
}

void health_set_overseer(struct health *health, health_overseer *overseer, void *context)
{
    health->overseer = overseer;
    health->overseer_context = context;
}

void health_free(struct health *health)
{
    drop_topology(health, 0);
    free(health);
}
