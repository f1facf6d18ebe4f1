#include "proxy/routing/router.h"

#include "common/clock.h"
#include "common/timer.h"
#include "proxy/routing/aim.h"
#include "proxy/routing/lease.h"
#include "proxy/routing/terms.h"

enum {
    TRIM_MS = 2000
};

static void on_trim_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct router *router = context;
    for (size_t index = 0; index < router->member_count; index++)
        master_trim(router->members[index]);
}

void router_init(struct router *router, struct relay *relay)
{
    *router =
        (struct router){.relay = relay, .slot_marks = memory_new(SLOT_COUNT, sizeof(uint16_t))};
    router->trim_timer =
        memory_require(event_new(relay->loop.base, -1, EV_PERSIST, on_trim_timer, router));
    timer_start(router->trim_timer, TRIM_MS);
}

bool router_sees_failover(const struct topology_group *before, const struct topology_group *after)
{
    if (!before)
        return false;
    size_t place = topology_find_server(before, topology_master(after));
    bool was_replica = place > 0 && place < before->server_count;
    return was_replica ||
           (after->promoted_run[0] && strcmp(before->promoted_run, after->promoted_run) != 0);
}

/* A node that has given way answers what it has been sent with redirects, which lose nothing. So
 * its connections are kept until then, as if its slots had moved. */
static bool has_given_way(const struct master *master, const struct topology_group *group)
{
    return master->terms.is_node && backend_is_connected(master_main_lane(master)) &&
           topology_find_server(group, master_address(master)) < group->server_count;
}

static void follow_failovers(struct router *router, const struct topology *next)
{
    for (const struct topology_group *group = next->groups;
         group < next->groups + next->group_count; group++) {
        if (!router_sees_failover(topology_find_group(router->topology, group->id), group))
            continue;
        struct master *master = router_master_of(router, group->id);
        router->failovers++;
        if (router->topology->mode != next->mode || has_given_way(master, group))
            continue;
        master_replace(master, topology_master(group));
        master->terms.promotion = (struct promotion){clock_now_ms(), next->epoch};
    }
}

/* Requests are answered here, and a borrower may then end leases and begin others. The oldest go
 * first, so that blocked clients keep their turns. */
static void brief_all(struct router *router)
{
    for (size_t group = 0; group < router_group_count(router); group++)
        master_brief(router->masters[group]);
    LIST_HEAD(, lease) pending = LIST_HEAD_INITIALIZER(pending);
    for (struct lease *lease; (lease = LIST_FIRST(&router->leases));) {
        LIST_REMOVE(lease, link);
        LIST_INSERT_HEAD(&pending, lease, link);
    }
    for (struct lease *lease; (lease = LIST_FIRST(&pending));) {
        LIST_REMOVE(lease, link);
        LIST_INSERT_HEAD(&router->leases, lease, link);
        lease_brief(lease);
    }
}

static struct master *enlist(struct router *router, int group_id, const struct address *address)
{
    struct master *master = router->topology ? router_master_of(router, group_id) : NULL;
    if (master && !address_equal(master_address(master), address))
        master = NULL;
    for (size_t index = 0; index < router->member_count && !master; index++)
        if (address_equal(master_address(router->members[index]), address))
            master = router->members[index];
    if (!master) {
        router->members =
            memory_resize(router->members, router->member_count + 1, sizeof(struct master *));
        master = router->members[router->member_count++] = master_new(router->relay, address);
    }
    master->in_topology = true;
    return master;
}

/* Connects to the other side of a switch, so that its commit costs clients no greeting. */
static void prepare_switch(struct router *router)
{
    const struct topology *topology = router->topology;
    for (size_t index = 0; index < topology->group_count; index++) {
        const struct topology_group *group = &topology->groups[index];
        if (!topology_has_node(group->servers) || group->servers->is_stock)
            continue;
        struct master *other = enlist(router, group->id, &group->servers->node);
        other->terms.is_node = !router->is_native;
        master_brief(other);
        master_prepare(other, router->masters[index]);
    }
}

/* Compares the present routes with the next ones. */
static void note_lost_slots(struct router *router, const struct topology *next,
                            struct master **next_masters)
{
    uint64_t resharded =
        router->sharded ^ (uint64_t)settings_number(next->settings, SETTING_SHARDED_DATABASES);
    router->resharded |= resharded;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        struct master *master = router->masters[router_owner(router, slot)];
        master->lost_slots |= resharded || master != next_masters[next->owners[slot]];
    }
}

/* A borrower may end leases and begin others, so each search starts again. */
static void tell_borrowers(struct router *router)
{
    struct lease *lease;
    LIST_FOREACH (lease, &router->leases, link)
        lease->is_told = !lease->master || !lease->master->lost_slots;
    for (lease = LIST_FIRST(&router->leases); lease;) {
        if (lease->is_told) {
            lease = LIST_NEXT(lease, link);
            continue;
        }
        lease->is_told = true;
        if (lease->rerouted)
            lease->rerouted(lease);
        else
            backend_outdate(lease->backend);
        lease = LIST_FIRST(&router->leases);
    }
}

/* Requests are routed again here, so the new routes must be in place. */
static void outdate_losers(struct router *router)
{
    /* A former master without slots has been sent commands too, such as FLUSHALL. */
    for (size_t index = 0; index < router->member_count; index++) {
        router->members[index]->lost_slots |= !router->members[index]->in_topology;
        router->relay->routing += router->members[index]->lost_slots;
    }
    brief_all(router);
    tell_borrowers(router);
    for (size_t index = 0; index < router->member_count; index++) {
        struct master *master = router->members[index];
        if (master->lost_slots) {
            master->lost_slots = false;
            master_outdate(master);
        }
    }
}

static void release_routes(struct router *router)
{
    topology_release(router->topology);
    free(router->masters);
    free(router->marks);
}

void router_apply(struct router *router, struct topology *topology)
{
    for (size_t index = 0; index < router->member_count; index++)
        router->members[index]->in_topology = false;
    if (router->topology)
        follow_failovers(router, topology);
    struct master **masters = memory_new(topology->group_count, sizeof(struct master *));
    for (size_t group = 0; group < topology->group_count; group++) {
        const struct topology_group *each = &topology->groups[group];
        masters[group] = enlist(router, each->id, topology_master(each));
        terms_set(masters[group], topology, group);
        if (router->topology && router->topology->mode != topology->mode)
            master_prepare(masters[group], masters[group]);
    }
    if (router->topology)
        note_lost_slots(router, topology, masters);

    release_routes(router);
    const struct settings *settings = topology->settings;
    router->topology = topology;
    router->masters = masters;
    router->marks = memory_new(topology->group_count, sizeof(*router->marks));
    router->sharded = settings_number(settings, SETTING_SHARDED_DATABASES);
    router->is_strict = strcmp(settings_text(settings, SETTING_CROSS_SLOT), "strict") == 0;
    router->relay->guarded = *settings_text(settings, SETTING_PASSWORD) != '\0';
    router->is_native = topology->mode == TOPOLOGY_NATIVE;
    router->has_stock = terms_has_stock(topology);
    router->patience_ms = terms_patience_ms(router->relay, topology);
    if (topology_switch_is_open(topology))
        prepare_switch(router);
    outdate_losers(router);
}

static void forget(struct router *router, struct master *master)
{
    struct lease *lease;
    LIST_FOREACH (lease, &router->leases, link)
        if (lease->master == master)
            lease->master = NULL;
    master_free(master);
}

bool router_settle(struct router *router)
{
    bool is_settled = true;
    size_t kept = 0;
    for (size_t index = 0; index < router->member_count; index++) {
        struct master *master = router->members[index];
        bool is_done = !master_has_marked_requests(master);
        is_settled &= is_done;
        if (is_done && !master->in_topology)
            forget(router, master);
        else
            router->members[kept++] = master;
    }
    router->member_count = kept;
    const struct lease *lease;
    LIST_FOREACH (lease, &router->leases, link)
        is_settled &= !backend_has_marked_requests(lease->backend);
    if (is_settled)
        router->resharded = 0;
    return is_settled;
}

void router_stop(struct router *router)
{
    for (size_t index = 0; index < router->member_count; index++)
        master_stop(router->members[index]);
    for (struct lease *lease = LIST_FIRST(&router->leases); lease;) {
        if (backend_is_unavailable(lease->backend)) {
            lease = LIST_NEXT(lease, link);
            continue;
        }
        backend_stop(lease->backend);
        lease = LIST_FIRST(&router->leases);
    }
}

void router_clear(struct router *router)
{
    for (size_t index = 0; index < router->member_count; index++)
        master_free(router->members[index]);
    free(router->members);
    free(router->slot_marks);
    release_routes(router);
    event_free(router->trim_timer);
    *router = (struct router){0};
}

struct master *router_master_of(const struct router *router, int group_id)
{
    const struct topology_group *group = topology_find_group(router->topology, group_id);
    return group ? router->masters[group - router->topology->groups] : NULL;
}

int router_find_master(const struct router *router, const struct address *address)
{
    for (size_t group = 0; address->port != 0 && group < router_group_count(router); group++)
        if (address_equal(master_address(router->masters[group]), address))
            return (int)group;
    return -1;
}

/* With a whole database, what is for all keys is for all databases. */
bool router_refuses_database(const struct router *router, int database, struct request *request)
{
    if (!aim_follows_keys(request->aim) &&
        (request->aim != AIM_ALL_KEYS || !router_is_sharded(router, database)))
        return false;
    request->was_not_sent = true;
    request_fail(request, ROUTER_STOCK_DATABASE, database);
    return true;
}

size_t router_any(const struct router *router)
{
    for (size_t group = 0; group < router_group_count(router); group++)
        if (backend_is_connected(master_main_lane(router->masters[group])) &&
            !router->masters[group]->terms.is_suspended)
            return group;
    return 0;
}
