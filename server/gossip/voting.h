/* A master's vote for a replica that would replace its own master. */
#pragma once

#include "server/gossip/state.h"

/* Answers a FAILOVER_AUTH_REQUEST with a vote, or with silence. */
void voting_consider(struct gossip *gossip, struct peer *candidate, const struct message *request);
