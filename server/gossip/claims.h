/* Who owns a slot when nodes disagree: the claim with the higher configEpoch. */
#pragma once

#include "server/gossip/state.h"

/* Takes in the role, the epoch and the slots that a known node's heartbeat gives. */
void claims_absorb(struct gossip *gossip, struct peer *sender, const struct message *message);

/* An UPDATE message. */
void claims_update(struct gossip *gossip, const struct message *message);

/* The owner of one of the slots whose epoch is above `epoch`, or NULL. */
struct peer *claims_find_newer(const struct gossip *gossip, const struct slot_bitmap *slots,
                               uint64_t epoch);

/* Takes an epoch above all others without a vote, unless we have the highest already. */
bool claims_bump_epoch(struct gossip *gossip);

/* Makes this node a replica. */
void claims_follow(struct gossip *gossip, struct peer *master, bool is_same_group);

/* Makes this replica master of its master's slots, under its present epoch, and tells everyone. */
void claims_take_over(struct gossip *gossip);

/* Turns from a master that has become a replica to the one that it follows. */
void claims_tick(struct gossip *gossip);
