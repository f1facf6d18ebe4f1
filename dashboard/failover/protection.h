/* Keeps a group's list of replicas that are in sync, under `write-acks replica`.
 *
 * A replica leaves the list only on the word of a master that was seen alive afterwards, or else
 * the master's death could empty the list that is to replace it. It joins in two steps, since a
 * proxy that has not heard of the first still answers writes without it. */
#pragma once

#include "dashboard/failover/situation.h"

/* What the replica's standing should be. The master must be serving. */
enum topology_sync protection_judge(const struct situation *situation, size_t index);

/* Whether a joining replica waits for a seal that has not been made. */
bool protection_needs_seal(const struct situation *situation);

/* Whether a newer look at the servers is likely to change a standing. */
bool protection_is_unsettled(const struct situation *situation);
