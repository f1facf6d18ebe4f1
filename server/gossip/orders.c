#include "server/gossip/orders.h"

#include <sys/param.h>

#include "server/gossip/claims.h"
#include "server/gossip/duty.h"
#include "server/gossip/election.h"
#include "server/gossip/handover.h"
#include "server/gossip/links.h"
#include "server/gossip/roster.h"

enum {
    BAN_MS = 60000
};

void order_save(struct gossip *gossip)
{
    note_change(gossip);
    gossip->outbox.must_save = true;
}

/* For what claims nothing. A reshard gives such orders by the thousand. */
static void write_table(struct gossip *gossip)
{
    note_change(gossip);
    gossip->outbox.must_write = true;
}

bool order_meet(struct gossip *gossip, const struct peer_address *address, struct error *error)
{
    return links_greet(gossip, address, true) ||
           error_set(error, "this node knows %d others, which is the limit", GOSSIP_PEER_LIMIT - 1);
}

bool order_forget(struct gossip *gossip, struct peer *peer, struct error *error)
{
    if (peer == gossip->view.myself)
        return error_set(error, "I tried hard but I can't forget myself...");
    if (peer == gossip->view.myself->master)
        return error_set(error, "Can't forget my master!");
    roster_ban(gossip, &peer->id, BAN_MS);
    roster_remove(gossip, peer);
    order_save(gossip);
    return true;
}

bool order_replicate(struct gossip *gossip, struct peer *master, bool has_keys, struct error *error)
{
    struct peer *myself = gossip->view.myself;
    if (master == myself)
        return error_set(error, "Can't replicate myself");
    if (!peer_is(master, PEER_MASTER))
        return error_set(error, "I can only replicate a master, not a replica.");
    if (peer_is(myself, PEER_MASTER) && (myself->slot_count > 0 || has_keys))
        return error_set(error,
                         "To set a master the node must be empty and without assigned slots.");
    if (myself->master != master)
        claims_follow(gossip, master, false);
    return true;
}

bool order_failover(struct gossip *gossip, enum failover_manner manner, struct error *error)
{
    const struct peer *myself = gossip->view.myself, *master = myself->master;
    if (peer_is(myself, PEER_MASTER))
        return error_set(error, "You should send CLUSTER FAILOVER to a replica");
    if (!master)
        return error_set(error, "I'm a replica but my master is unknown to me");
    if (manner == FAILOVER_IN_STEP &&
        (peer_is(master, PEER_FAILED) || master->has_lost_server || !master->outbound))
        return error_set(error, "Master is down or failed, please use CLUSTER FAILOVER FORCE");
    if (gossip->duty.server.condition != CONDITION_WORKING)
        return error_set(error, "this replica's server is not running, or is loading its data");
    if (manner == FAILOVER_TAKEOVER) {
        claims_bump_epoch(gossip);
        claims_take_over(gossip);
    } else {
        handover_begin(gossip, manner == FAILOVER_FORCE);
        election_advance(gossip);
    }
    return true;
}

static void take(struct gossip *gossip, const struct slot_bitmap *slots)
{
    SLOT_BITMAP_EACH (slot, slots) {
        if (gossip->view.importing[slot])
            gossip->view.importing[slot] = NULL;
        roster_assign(gossip, slot, gossip->view.myself);
    }
    order_save(gossip);
}

void order_add_slots(struct gossip *gossip, const struct slot_bitmap *slots)
{
    take(gossip, slots);
    gossip->owes_announcement = true;
}

void order_delete_slots(struct gossip *gossip, const struct slot_bitmap *slots)
{
    SLOT_BITMAP_EACH (slot, slots) {
        gossip->view.importing[slot] = NULL;
        roster_assign(gossip, slot, NULL);
    }
    order_save(gossip);
}

void order_open_slot(struct gossip *gossip, unsigned slot, struct peer *target, struct peer *source)
{
    if (target || !source)
        gossip->view.migrating[slot] = target;
    if (source || !target)
        gossip->view.importing[slot] = source;
    write_table(gossip);
}

void order_assign_slot(struct gossip *gossip, unsigned slot, struct peer *owner, bool has_keys)
{
    struct view *view = &gossip->view;
    bool was_ours = view->owners[slot] == view->myself;
    if (!has_keys)
        view->migrating[slot] = NULL;
    roster_assign(gossip, slot, owner);
    (owner == view->myself ? order_save : write_table)(gossip);
    if (was_ours && view->myself->slot_count == 0 && gossip->settings.allows_replica_migration)
        claims_follow(gossip, owner, false);
    if (owner == view->myself && view->importing[slot]) {
        view->importing[slot] = NULL;
        claims_bump_epoch(gossip);
        links_announce(gossip);
    }
}

void order_seize_slots(struct gossip *gossip, const struct slot_bitmap *slots, uint64_t least_epoch)
{
    struct view *view = &gossip->view;
    view->myself->config_epoch = view->current_epoch = MAX(view->current_epoch, least_epoch) + 1;
    take(gossip, slots);
    links_announce(gossip);
}

void order_pledge_slots(struct gossip *gossip, const struct slot_bitmap *slots)
{
    gossip->pledged = slots ? *slots : (struct slot_bitmap){0};
}

bool order_bump_epoch(struct gossip *gossip)
{
    return claims_bump_epoch(gossip);
}

bool order_set_epoch(struct gossip *gossip, uint64_t epoch, struct error *error)
{
    struct view *view = &gossip->view;
    if (view->peer_count > 1)
        return error_set(error, "The user can assign a config epoch only when the node does not "
                                "know any other node.");
    if (view->myself->config_epoch != 0)
        return error_set(error, "Node config epoch is already non-zero");
    view->myself->config_epoch = epoch;
    view->current_epoch = MAX(view->current_epoch, epoch);
    order_save(gossip);
    return true;
}

void order_reset(struct gossip *gossip, bool is_hard)
{
    struct view *view = &gossip->view;
    roster_make_master(gossip, view->myself);
    roster_transfer(gossip, view->myself, NULL);
    roster_close_open_slots(gossip);
    handover_end(gossip);
    while (view->peer_count > 1)
        roster_remove(gossip, view->peers[view->peers[0] == view->myself ? 1 : 0]);
    view->myself->flags &= ~PEER_MIGRATE_TO;
    duty_trust_server(gossip);
    if (is_hard) {
        view->current_epoch = view->myself->config_epoch = gossip->last_vote_epoch = 0;
        roster_rename(gossip, view->myself, NULL);
        /* Others credit a link to the id that they first heard on it. */
        gossip_disconnect(gossip);
    }
    order_save(gossip);
}
