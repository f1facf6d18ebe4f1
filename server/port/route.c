#include "server/port/route.h"

static const struct view *view_of(const struct route *route)
{
    return route->port->node->view;
}

static struct route route_for(const struct caller *caller, bool is_write)
{
    return (struct route){.port = caller->port,
                          .is_proxy = caller_is(caller, CALLER_PROXY),
                          .is_asking = caller_is(caller, CALLER_ASKING),
                          .is_write = is_write,
                          .may_read_replica = caller_is(caller, CALLER_READONLY),
                          .slot = NO_SLOT,
                          .stray = NO_SLOT};
}

struct route route_begin(const struct order *order, unsigned command_flags)
{
    struct route route = route_for(order->caller, command_flags & COMMAND_WRITE);
    route.is_shard = order->flags & RULE_SHARD;
    route.is_migrate = order->command->layout.syntax == SYNTAX_MIGRATE;
    if (route.is_write && order->command->name[0] == 'r')
        route.is_asking |= command_is(order->command, "restore-asking");
    return route;
}

static bool is_served_here(const struct route *route, unsigned slot)
{
    const struct view *view = view_of(route);
    const struct peer *owner = view->owners[slot];
    if (owner == view->myself)
        return true;
    if (view->importing[slot] && (route->is_asking || route->is_migrate))
        return true;
    return owner && owner == view->myself->master && !route->is_write &&
           (route->may_read_replica || route->is_shard);
}

static bool is_open(const struct view *view, unsigned slot)
{
    return view->migrating[slot] || view->importing[slot];
}

static bool is_held(const struct port *port, unsigned slot)
{
    return port->held_slots && slot_bitmap_has(port->held_slots, slot);
}

__attribute__((cold)) static void add_other_slot(struct route *route, unsigned slot)
{
    route->is_spread = true;
    if (!route->is_proxy)
        return;
    if (route->stray == NO_SLOT && !is_served_here(route, slot))
        route->stray = slot;
    route->has_open_slot |= is_open(view_of(route), slot);
    route->has_held_slot |= is_held(route->port, slot);
    route->has_guarded_slot |= keys_guards(route->port->node->keys, slot);
}

static inline void add_slot(struct route *route, unsigned slot)
{
    if (route->slot == NO_SLOT)
        route->slot = slot;
    else if (slot != route->slot)
        add_other_slot(route, slot);
}

static bool is_sharded(const struct node *node, int database)
{
    return database <= SETTING_LAST_SHARDED_DATABASE && node->sharded_databases >> database & 1;
}

static bool concerns_own_database(const struct order *order)
{
    return order->flags & RULE_DATA && !command_is(order->command, "flushall") &&
           !command_is(order->command, "swapdb") &&
           !slice_begins_with(slice_of(order->command->name), slice_of("function|"));
}

void route_add(struct route *route, const struct order *order, int database)
{
    const struct command_keys *keys = &order->keys;
    if (order->flags & RULE_UNROUTED)
        return;
    if (!is_sharded(route->port->node, database) && !(order->flags & RULE_SHARD)) {
        if (keys->range_count > 0 || (route->is_proxy && concerns_own_database(order)))
            add_slot(route, slot_of_database(database));
        return;
    }
    for (size_t index = 0; index < keys->range_count; index++) {
        const struct key_range *range = &keys->ranges[index];
        for (size_t key = 0; key < range->count; key++)
            add_slot(route, slot_of_key(order->call->arguments[range->first + key * range->step]));
    }
}

static bool refuse(struct error *error, const char *text)
{
    error_format(error, "%s", text);
    return true;
}

static bool redirect(struct error *error, const char *code, unsigned slot, const struct peer *peer)
{
    if (!peer)
        return refuse(error, "CLUSTERDOWN Hash slot not served");
    error_format(error, "%s %u %s:%u", code, slot, peer->address.ip, peer->address.port);
    return true;
}

/* A node without its server finds the cluster down only because of that. Its own slots' commands
 * wait, to be sent on to the replica that takes over. */
static bool is_down(const struct route *route, struct error *error)
{
    const struct node *node = route->port->node;
    if (node->view->is_ok || route->is_shard ||
        (!node->is_server_ready && is_served_here(route, route->slot)))
        return false;
    if (!port_setting(route->port, SETTING_CLUSTER_ALLOW_READS_WHEN_DOWN))
        return refuse(error, "CLUSTERDOWN The cluster is down");
    return route->is_write &&
           refuse(error, "CLUSTERDOWN The cluster is down and only accepts read commands");
}

__attribute__((noinline)) static bool judge(const struct route *route, struct error *error)
{
    const struct view *view = view_of(route);
    if (!view->owners[route->slot])
        return redirect(error, "MOVED", route->slot, NULL);
    if (route->is_spread && !route->is_proxy)
        return refuse(error, "CROSSSLOT Keys in request don't hash to the same slot");
    if (is_down(route, error))
        return true;
    unsigned stray = is_served_here(route, route->slot) ? route->stray : route->slot;
    if (stray != NO_SLOT)
        return redirect(error, "MOVED", stray, view->owners[stray]);
    return route->is_spread && (route->has_open_slot || is_open(view, route->slot)) &&
           refuse(error, ROUTE_TRY_AGAIN);
}

bool route_is_refused(const struct route *route, struct error *error)
{
    const struct view *view = view_of(route);
    if (route->slot == NO_SLOT ||
        (view->owners[route->slot] == view->myself && view->is_ok && !route->is_spread))
        return false;
    return judge(route, error);
}

bool route_is_held(const struct route *route, unsigned rule_flags)
{
    if (!route->port->held_slots)
        return false;
    if (route->slot == NO_SLOT)
        return rule_flags & RULE_WRITES;
    return route->has_held_slot || is_held(route->port, route->slot);
}

bool route_is_guarded(const struct route *route)
{
    return route->slot != NO_SLOT && !route->is_shard && !route->is_migrate &&
           (route->has_guarded_slot || keys_guards(route->port->node->keys, route->slot));
}

void route_ask(const struct route *route, struct error *error)
{
    const struct peer *target = view_of(route)->migrating[route->slot];
    if (target)
        redirect(error, "ASK", route->slot, target);
    else
        refuse(error, ROUTE_TRY_AGAIN);
}

/* If the slot is importing, the command got in by ASKING. */
bool route_has_left(const struct caller *caller, unsigned slot, bool is_write, struct error *error)
{
    struct route route = route_for(caller, is_write);
    route.slot = slot;
    route.is_asking = true;
    return route_is_refused(&route, error);
}
