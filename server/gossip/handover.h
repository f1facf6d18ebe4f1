/* A manual failover. The master pauses its writes, and the replica stands once it has them all. */
#pragma once

#include "server/gossip/state.h"

/* On the replica. With `is_forced` the master is not asked. */
void handover_begin(struct gossip *gossip, bool is_forced);

/* On the master: an MFSTART message. */
void handover_pause_for(struct gossip *gossip, struct peer *replica);

/* Looks at the header of any message. */
void handover_hear(struct gossip *gossip, const struct peer *sender, const struct message *message);

/* `should_remind` has a paused master tell its replica its offset again. */
void handover_advance(struct gossip *gossip, bool should_remind);

/* Does nothing if there is none. */
void handover_end(struct gossip *gossip);
