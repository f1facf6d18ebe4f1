/* A replica's bid to replace its master: one that has failed, one that has resigned (duty.h), or
 * one that an operator wants replaced (handover.h). */
#pragma once

#include "server/gossip/state.h"

/* Plans, begins, wins or gives up an election, as things stand. */
void election_advance(struct gossip *gossip);

void election_count_vote(struct gossip *gossip, struct peer *voter, uint64_t epoch);

/* Another replica has asked for votes in this epoch. */
void election_note_rival(struct gossip *gossip, uint64_t epoch);

/* Whether it is waiting for moments only, or for the server's final offset. */
bool election_is_urgent(const struct gossip *gossip);
