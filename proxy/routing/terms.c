#include "proxy/routing/terms.h"

#include <sys/param.h>

enum {
    FAILOVER_MS = 2000 /* is allowed for one, from when the master counts as down */
};

/* On the bus, a silent node is first pinged up to half a timeout after its last answer. */
int64_t terms_patience_ms(const struct relay *relay, const struct topology *topology)
{
    int64_t down_ms =
        topology->mode == TOPOLOGY_NATIVE
            ? settings_number(topology->settings, SETTING_CLUSTER_NODE_TIMEOUT) * 3 / 2
            : settings_number(topology->settings, SETTING_DOWN_AFTER_MS);
    return MAX(relay->options.server_timeout_ms, down_ms + FAILOVER_MS);
}

/* Tools move a master's lowest slots first. */
static unsigned last_slot_of(const struct topology *topology, size_t group)
{
    unsigned slot = SLOT_COUNT - 1;
    while (slot > 0 && topology->owners[slot] != group)
        slot--;
    return slot;
}

/* A stock replica would put its master's other databases into its database 0. One that the store
 * does not list yet is more likely a Keyway node that is joining. */
static bool is_stock(const struct topology_group *group)
{
    for (size_t index = 1; index < group->server_count; index++)
        if (group->servers[index].is_stock && topology_has_node(&group->servers[index]))
            return true;
    return group->servers[0].is_stock;
}

void terms_set(struct master *master, const struct topology *topology, size_t index)
{
    const struct topology_group *group = &topology->groups[index];
    struct backend_terms *terms = &master->terms;
    terms->patience_ms = group->server_count > 1 ? terms_patience_ms(master->relay, topology)
                                                 : master->relay->options.server_timeout_ms;
    terms->acks = topology_awaits_replicas(topology) ? topology_count_sync(group, SYNC_JOINING) : 0;
    terms->is_suspended = group->failover == FAILOVER_ELECTING;
    if (group->failover != FAILOVER_NONE)
        terms->promotion = (struct promotion){0};
    terms->is_node = topology->mode == TOPOLOGY_NATIVE;
    master->is_stock = terms->is_node && is_stock(group);
    if (terms->is_node)
        terms->mark_key = scratch_name(last_slot_of(topology, index), "wait", 0);
}

bool terms_has_stock(const struct topology *topology)
{
    for (size_t group = 0; group < topology->group_count; group++)
        for (size_t server = 0; server < topology->groups[group].server_count; server++)
            if (topology->groups[group].servers[server].is_stock)
                return topology->mode == TOPOLOGY_NATIVE;
    return false;
}
