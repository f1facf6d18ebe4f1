/* What a node makes of its own server, which it outlives.
 *
 * A master's server is unfit while it is away or unresponsive, and after a restart, which may have
 * cost it data. The node then resigns: it sets FAIL among its own flags in every header, where
 * stock nodes do not look for it. A Keyway replica that sees this stands at once, and asks for
 * votes as in a forced manual failover, which any voter accepts. If that has not worked within
 * moments the node sends FAIL about itself, on which a stock replica stands too.
 *
 * With nobody to take over, the server returns as master with what it has on disk. An empty one
 * would wipe its replicas, so it returns only if all of them say that they are empty too. A node
 * says that with PFAIL among its own flags. */
#pragma once

#include "server/gossip/state.h"

void duty_take_report(struct gossip *gossip, const struct server_report *report);

/* Resigns or resumes, as things stand. `is_tick` has it repeat what may have been lost. */
void duty_advance(struct gossip *gossip, bool is_tick);

/* The server holds the data of this master's slots, as it is now. */
void duty_trust_server(struct gossip *gossip);

/* Takes that back, until a report says `is_old_master`. */
void duty_doubt_server(struct gossip *gossip);

/* This node has been given a master, or another one. */
void duty_note_demotion(struct gossip *gossip, bool is_same_group);

/* What our headers say of our server, and what another's say of its own. */
unsigned duty_flags(const struct gossip *gossip);
void duty_read_flags(struct peer *sender, unsigned flags);

/* Whether this replica's data is good enough to replace its master's. */
bool duty_may_succeed_failed(const struct gossip *gossip);
bool duty_may_succeed_resigned(const struct gossip *gossip);
