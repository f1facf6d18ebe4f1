/* Takes a group's messages over from its server to its node, or back, in a switch of modes. For a
 * while the group has a twin inlet on the other side, which hears the same and drops it. Once the
 * twin is in force, the worker publishes a cut on the server. The master's inlet passes on what
 * comes before the cut and the twin what comes after, and then they change places.
 *
 * The nodes bring a server's messages in either mode. So the crossing is to them before a commit,
 * and back after one, and does not have to coincide with it. */
#pragma once

#include "proxy/pubsub/lineup.h"

/* Whether a worker is to hear its messages from the nodes. */
static inline bool crossing_leads_to_nodes(const struct topology *topology)
{
    return topology->mode == TOPOLOGY_NATIVE || topology->switch_step == SWITCH_HOLDING;
}

/* Whether this inlet of a master needs a twin, or still does. */
bool crossing_needs_twin(const struct inlet *master, const struct topology *topology);

/* Whether the inlet's messages are its twin's to pass on at present. */
static inline bool crossing_drops(const struct inlet *inlet)
{
    return inlet->post == INLET_TWIN ? !inlet->is_past_cut : inlet->is_past_cut;
}

/* Returns whether the push is the inlet's cut. */
bool crossing_meets_cut(struct inlet *inlet, struct reply push);

/* Takes each crossing as far as it can go, and retires the twins that are done with. */
void crossing_advance(struct lineup *lineup);

/* Says that the inlet's feed has lost its connection, or has fallen silent. */
void crossing_note_loss(struct inlet *inlet);

/* Whether every group is heard on the right side, or cannot be. */
bool crossing_is_settled(const struct lineup *lineup);
