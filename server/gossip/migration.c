#include "server/gossip/migration.h"

#include <sys/param.h>

#include "server/gossip/claims.h"
#include "server/gossip/outbox.h"

enum {
    ORPHAN_PATIENCE_MS = 5000 /* for a failover's other replicas to turn to the new master */
};

static int64_t count_replicas(const struct peer *master, unsigned without_flags)
{
    int64_t count = 0;
    EACH_REPLICA (replica, master)
        count += !peer_is(replica, without_flags);
    return count;
}

/* Also notes since when each has been one. */
static struct peer *find_orphan(struct gossip *gossip)
{
    struct peer *orphan = NULL;
    EACH_PEER (peer, gossip) {
        if (!owns_slots(peer) || peer_is(peer, PEER_FAILED) || !peer_is(peer, PEER_MIGRATE_TO) ||
            count_replicas(peer, PEER_FAILED) > 0) {
            peer->orphaned_ms = 0;
            continue;
        }
        if (!peer->orphaned_ms)
            peer->orphaned_ms = gossip->time.now_ms;
        if (!orphan && since(gossip, peer->orphaned_ms) > ORPHAN_PATIENCE_MS)
            orphan = peer;
    }
    return orphan;
}

/* Of the replicas of the masters that have most, the working one with the smallest id goes. */
static bool is_chosen(const struct gossip *gossip)
{
    int64_t most = 0;
    EACH_PEER (peer, gossip) {
        if (peer_is(peer, PEER_MASTER))
            most = MAX(most, count_replicas(peer, PEER_FAILED));
    }
    EACH_PEER (peer, gossip) {
        if (peer->master && !peer_is(peer, PEER_FAILED) &&
            count_replicas(peer->master, PEER_FAILED) == most)
            return most >= 2 && peer == gossip->view.myself;
    }
    return false;
}

void migration_tick(struct gossip *gossip)
{
    const struct peer *master = gossip->view.myself->master;
    if (!master)
        return;
    struct peer *orphan = find_orphan(gossip);
    if (!orphan || !gossip->view.is_ok || gossip->settings.is_passive ||
        !gossip->settings.allows_replica_migration || gossip->election.noticed_ms ||
        gossip->duty.lost_ms ||
        count_replicas(master, PEER_SUSPECT | PEER_FAILED) <= gossip->settings.migration_barrier ||
        !is_chosen(gossip))
        return;
    outbox_note(gossip, "node %s has no working replica, and this one can be spared",
                orphan->id.text);
    claims_follow(gossip, orphan, false);
}
