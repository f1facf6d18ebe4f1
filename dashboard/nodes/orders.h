/* Judges what a node must be told next to match the topology. Does no I/O.
 *
 * A node is told `native` only while the topology says so and no switch is open, and refuses an
 * order from an earlier epoch than its last. So once every node has taken `standby` for a switch,
 * not even a deposed leader can start an election. */
#pragma once

#include "dashboard/nodes/node_view.h"

enum node_order {
    TELL_NOTHING,
    TELL_TIMEOUT,
    TELL_DATABASES,
    TELL_TABLE,
    TELL_MODE, /* orders_mode() */
};

/* How far the leader has got within a step of a switch. */
enum clearance {
    CLEARANCE_NONE,
    CLEARANCE_TABLE,   /* the nodes may be given the table */
    CLEARANCE_MASTERS, /* the masters' nodes may be told the step's mode */
    CLEARANCE_ALL,
};

enum told_mode orders_mode(const struct topology *topology);

/* Whether the node, which answers, has the mode that this step of the topology needs. */
bool orders_has_mode(const struct topology *topology, const struct node_view *node);

/* Whether it has the topology's settings too. */
bool orders_is_current(const struct topology *topology, const struct node_view *node);

/* For the node of the server at `index` in the group. */
enum node_order orders_judge(const struct topology *topology, enum clearance clearance,
                             const struct topology_group *group, size_t index,
                             const struct node_view *node);
