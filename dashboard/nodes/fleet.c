#include "dashboard/nodes/fleet.h"

#include <stdlib.h>
#include <sys/param.h>
#include <sys/queue.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/slice_map.h"
#include "common/timer.h"
#include "dashboard/nodes/node_probe.h"

enum {
    PROXIED_INTERVAL_MS = 500,
    NATIVE_INTERVAL_MS = 200,
    INTERVAL_PER_NODE_MS = 5, /* each node's map grows with the cluster */
    STRANGER_LIFE_MS = 3000,
    STRANGER_LIMIT = CLUSTER_NODE_LIMIT,
};

struct watched_node {
    struct slice key; /* its address */
    LIST_ENTRY(watched_node) link;
    struct fleet *fleet;
    struct node_probe *probe;
    const struct topology_group *group; /* NULL for a stranger, which is given no orders */
    size_t index;
    int64_t wanted_ms;
};

struct fleet {
    struct event_base *base;
    struct dialer *dialer;
    struct topology *topology;
    bool leading;
    enum clearance clearance;
    char *table;
    LIST_HEAD(, watched_node) nodes;
    struct slice_map by_address;
    size_t listed_count;
    struct event *sweep;
    fleet_callback *callback;
    void *context;
};

static void tell_setting(const struct watched_node *node, enum setting_id id)
{
    node_probe_tell_setting(node->probe, setting_name(id),
                            settings_text(node->fleet->topology->settings, id));
}

static void give_order(const struct watched_node *node)
{
    const struct fleet *fleet = node->fleet;
    const struct topology *topology = fleet->topology;
    const struct node_view *view = node_probe_view(node->probe);
    switch (orders_judge(topology, fleet->clearance, node->group, node->index, view)) {
    case TELL_NOTHING:
        break;
    case TELL_TIMEOUT:
        tell_setting(node, SETTING_CLUSTER_NODE_TIMEOUT);
        break;
    case TELL_DATABASES:
        tell_setting(node, SETTING_SHARDED_DATABASES);
        break;
    case TELL_TABLE:
        if (fleet->table)
            node_probe_tell_table(node->probe, fleet->table, topology->epoch);
        break;
    case TELL_MODE:
        if (!view->refusal.text[0])
            log_info("group %d: telling node %s the mode %s", node->group->id, view->address.text,
                     node_mode_word(orders_mode(topology)));
        node_probe_tell_mode(node->probe, orders_mode(topology), topology->epoch);
        break;
    }
}

static int64_t on_checked(void *context)
{
    const struct watched_node *node = context;
    const struct fleet *fleet = node->fleet;
    if (fleet->leading && node->group)
        give_order(node);
    fleet->callback(fleet->context);
    if (fleet->topology->mode == TOPOLOGY_PROXIED)
        return PROXIED_INTERVAL_MS;
    return MAX(NATIVE_INTERVAL_MS, INTERVAL_PER_NODE_MS * (int64_t)fleet->by_address.count);
}

static struct watched_node *find_or_add(struct fleet *fleet, const struct address *address)
{
    struct watched_node *node = slice_map_find(&fleet->by_address, slice_of(address->text));
    if (!node) {
        node = slice_map_add(&fleet->by_address, slice_of(address->text), sizeof(*node));
        node->fleet = fleet;
        node->probe = node_probe_new(fleet->base, fleet->dialer, address, on_checked, node);
        node_probe_set_topology(node->probe, fleet->topology);
        LIST_INSERT_HEAD(&fleet->nodes, node, link);
    }
    node->wanted_ms = clock_now_ms();
    return node;
}

static void drop(struct watched_node *node)
{
    slice_map_remove(&node->fleet->by_address, node);
    LIST_REMOVE(node, link);
    node_probe_free(node->probe);
    free(node);
}

static void on_sweep(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct fleet *fleet = context;
    int64_t now_ms = clock_now_ms();
    for (struct watched_node *node = LIST_FIRST(&fleet->nodes), *next; node; node = next) {
        next = LIST_NEXT(node, link);
        if (!node->group && now_ms - node->wanted_ms > STRANGER_LIFE_MS)
            drop(node);
    }
}

struct node_view *fleet_view(struct fleet *fleet, const struct address *node)
{
    if (!node->port || (fleet->by_address.count - fleet->listed_count >= STRANGER_LIMIT &&
                        !slice_map_find(&fleet->by_address, slice_of(node->text))))
        return NULL;
    return node_probe_view(find_or_add(fleet, node)->probe);
}

void fleet_hurry(struct fleet *fleet)
{
    struct watched_node *node;
    LIST_FOREACH (node, &fleet->nodes, link)
        node_probe_hurry(node->probe);
}

void fleet_set_topology(struct fleet *fleet, struct topology *topology)
{
    if (fleet->topology && fleet->topology->switch_since != topology->switch_since)
        fleet_set_clearance(fleet, CLEARANCE_NONE, NULL);
    topology_release(fleet->topology);
    fleet->topology = topology_retain(topology);
    struct watched_node *node;
    LIST_FOREACH (node, &fleet->nodes, link) {
        node->group = NULL;
        node_probe_set_topology(node->probe, topology);
    }
    fleet->listed_count = 0;
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        for (size_t j = 0; j < group->server_count; j++) {
            if (!topology_has_node(&group->servers[j]))
                continue;
            node = find_or_add(fleet, &group->servers[j].node);
            fleet->listed_count += !node->group;
            node->group = group;
            node->index = j;
        }
    }
    /* A hold is to be short, and in proxied mode the epochs of a move concern no node. */
    if (topology->switch_step != SWITCH_HOLDING &&
        (topology->mode == TOPOLOGY_NATIVE || topology->move_count == 0))
        fleet_hurry(fleet);
}

void fleet_set_leading(struct fleet *fleet, bool leading)
{
    fleet->leading = leading;
    fleet_set_clearance(fleet, CLEARANCE_NONE, NULL);
    fleet_hurry(fleet);
}

void fleet_set_clearance(struct fleet *fleet, enum clearance clearance, const char *table)
{
    if (clearance == fleet->clearance)
        return;
    fleet->clearance = clearance;
    free(fleet->table);
    fleet->table = table ? memory_copy_text(table) : NULL;
    fleet_hurry(fleet);
}

struct fleet *fleet_new(struct event_base *base, struct dialer *dialer, fleet_callback *callback,
                        void *context)
{
    struct fleet *fleet = memory_new(1, sizeof(*fleet));
    *fleet =
        (struct fleet){.base = base, .dialer = dialer, .callback = callback, .context = context};
    fleet->sweep = memory_require(event_new(base, -1, EV_PERSIST, on_sweep, fleet));
    timer_start(fleet->sweep, STRANGER_LIFE_MS);
    return fleet;
}

void fleet_free(struct fleet *fleet)
{
    for (struct watched_node *node = LIST_FIRST(&fleet->nodes), *next; node; node = next) {
        next = LIST_NEXT(node, link);
        drop(node);
    }
    event_free(fleet->sweep);
    topology_release(fleet->topology);
    free(fleet->table);
    free(fleet);
}
