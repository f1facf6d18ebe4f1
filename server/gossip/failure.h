/* Which nodes have failed, and whether the cluster is ok. Silence makes a node suspect; it has
 * failed once most masters say so. */
#pragma once

#include "server/gossip/state.h"

void failure_report(struct gossip *gossip, struct peer *peer, struct peer *reporter);
void failure_withdraw_report(struct peer *peer, const struct peer *reporter);

/* A FAIL message. */
void failure_declared(struct gossip *gossip, const struct peer *sender, struct peer *peer);

/* Tells every node that this one has failed; it may be ourselves. */
void failure_declare(struct gossip *gossip, const struct peer *peer);

/* A PONG on our own link to it. */
void failure_note_pong(struct gossip *gossip, struct peer *peer);

void failure_tick(struct gossip *gossip);

/* Keeps a master from finding the cluster ok for a while, in which it may hear that it has been
 * replaced. */
void failure_doubt_own_standing(struct gossip *gossip);

/* Works out `is_ok`. */
void failure_judge_cluster(struct gossip *gossip);
