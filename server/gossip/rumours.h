/* The gossip entries of heartbeats: which nodes we speak of, and what we make of others' word. */
#pragma once

#include "server/gossip/state.h"

/* About a tenth of the nodes, and every suspect. The caller frees the array. */
struct rumour *rumours_choose(struct gossip *gossip, size_t *count);

/* Every node, or only the newcomers. The caller frees the array. */
struct rumour *rumours_list(const struct gossip *gossip, bool is_everyone, size_t *count);

/* Takes in the entries and the extensions of a known node's heartbeat. */
void rumours_absorb(struct gossip *gossip, struct peer *sender, const struct message *message);
