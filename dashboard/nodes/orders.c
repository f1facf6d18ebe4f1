#include "dashboard/nodes/orders.h"

enum told_mode orders_mode(const struct topology *topology)
{
    return topology_switch_is_open(topology) ? TOLD_STANDBY : node_mode_for(topology->mode);
}

bool orders_has_mode(const struct topology *topology, const struct node_view *node)
{
    /* A node that merely has the mode could still take a late order from the step before. */
    bool needs_epoch =
        topology->switch_step != SWITCH_NONE && topology->switch_step != SWITCH_HOLDING;
    return node_is_in(node, orders_mode(topology)) &&
           (node->is_stock || !needs_epoch || node->status.mode_epoch >= topology->switch_since);
}

static enum node_order judge_settings(const struct topology *topology, const struct node_view *node)
{
    const struct node_status *status = &node->status;
    if (status->node_timeout_ms &&
        status->node_timeout_ms !=
            settings_number(topology->settings, SETTING_CLUSTER_NODE_TIMEOUT))
        return TELL_TIMEOUT;
    if (!node->is_stock &&
        status->sharded_databases != settings_number(topology->settings, SETTING_SHARDED_DATABASES))
        return TELL_DATABASES;
    return TELL_NOTHING;
}

bool orders_is_current(const struct topology *topology, const struct node_view *node)
{
    return orders_has_mode(topology, node) && judge_settings(topology, node) == TELL_NOTHING;
}

enum node_order orders_judge(const struct topology *topology, enum clearance clearance,
                             const struct topology_group *group, size_t index,
                             const struct node_view *node)
{
    /* In the hold, clients would wait for the node's disk. */
    if (!node_is_heard(node, &group->servers[index]) || topology->switch_step == SWITCH_HOLDING)
        return TELL_NOTHING;
    /* In proxied mode nothing depends on the settings, and the mode is what holds up a failover. */
    enum told_mode mode = orders_mode(topology);
    bool has_mode = node->is_stock || orders_has_mode(topology, node);
    enum node_order setting = judge_settings(topology, node);
    if (setting != TELL_NOTHING && (has_mode || mode != TOLD_PROXIED))
        return setting;
    if (node->is_stock)
        return TELL_NOTHING;
    if (mode == TOLD_STANDBY && topology->mode == TOPOLOGY_PROXIED &&
        node->adopted_epoch < topology->switch_since)
        return clearance >= CLEARANCE_TABLE ? TELL_TABLE : TELL_NOTHING;
    /* One in proxied mode has been through no switch, so its table may be from long ago. */
    if (has_mode || (mode == TOLD_NATIVE && node->status.mode == TOLD_PROXIED))
        return TELL_NOTHING;
    bool is_cleared = topology->switch_step == SWITCH_NONE ||
                      clearance >= (index == 0 ? CLEARANCE_MASTERS : CLEARANCE_ALL);
    return is_cleared ? TELL_MODE : TELL_NOTHING;
}
