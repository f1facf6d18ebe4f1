#include "server/gossip/claims.h"

#include <inttypes.h>
#include <sys/param.h>

#include "server/gossip/duty.h"
#include "server/gossip/handover.h"
#include "server/gossip/links.h"
#include "server/gossip/outbox.h"
#include "server/gossip/roster.h"

/* What a claim did to our own group. */
struct outcome {
    unsigned claimed, taken_from_us;
    struct slot_bitmap lost;
};

void claims_follow(struct gossip *gossip, struct peer *master, bool is_same_group)
{
    outbox_note(gossip, "this node is now a replica of node %s at %s:%u", master->id.text,
                master->address.ip, master->address.port);
    roster_make_replica(gossip, gossip->view.myself, master);
    roster_close_open_slots(gossip);
    handover_end(gossip);
    gossip->election = (struct election){0};
    duty_note_demotion(gossip, is_same_group);
    /* Not at once: a stock node that hears this before the new master's claim drops the slots. */
    gossip->owes_announcement = true;
    gossip->outbox.must_save = true;
}

void claims_take_over(struct gossip *gossip)
{
    struct peer *myself = gossip->view.myself, *former = myself->master;
    roster_make_master(gossip, myself);
    roster_transfer(gossip, former, myself);
    handover_end(gossip);
    gossip->election = (struct election){0};
    /* The former master may have voted in this epoch, and a group has only one vote. */
    gossip->last_vote_epoch = gossip->view.current_epoch;
    gossip->quiet_until_ms = 0;
    duty_trust_server(gossip);
    gossip->outbox.must_save = true;
    outbox_note(gossip, "this node has replaced its master %s, in epoch %" PRIu64, former->id.text,
                myself->config_epoch);
    links_announce(gossip);
}

bool claims_bump_epoch(struct gossip *gossip)
{
    struct view *view = &gossip->view;
    uint64_t others = 0;
    EACH_PEER (peer, gossip) {
        /* A replica goes by its master's epoch, which may be ours. */
        if (peer != view->myself && peer->master != view->myself)
            others = MAX(others, peer->config_epoch);
    }
    uint64_t own = view->myself->config_epoch;
    if (own > others && own >= view->current_epoch)
        return false;
    view->myself->config_epoch = view->current_epoch = MAX(view->current_epoch, others) + 1;
    gossip->outbox.must_save = true;
    return true;
}

/* A slot that we import changes hands only to the node that we import it from. */
static bool may_take(const struct gossip *gossip, unsigned slot, const struct peer *claimant,
                     uint64_t epoch)
{
    const struct peer *owner = gossip->view.owners[slot];
    const struct peer *source = gossip->view.importing[slot];
    return (!source || source == claimant) &&
           (!owner || slot_bitmap_has(&gossip->disowned, slot) || owner->config_epoch < epoch);
}

static void take_slots(struct gossip *gossip, struct peer *claimant, uint64_t epoch,
                       const struct slot_bitmap *slots, struct outcome *outcome)
{
    const struct peer *head = peer_head(gossip->view.myself);
    SLOT_BITMAP_EACH (slot, slots) {
        const struct peer *owner = gossip->view.owners[slot];
        outcome->claimed++;
        if (owner != claimant && may_take(gossip, slot, claimant, epoch)) {
            if (owner == head) {
                outcome->taken_from_us++;
                slot_bitmap_add(&outcome->lost, slot);
            }
            roster_assign(gossip, slot, claimant);
            gossip->outbox.must_save = true;
        }
    }
    SLOT_BITMAP_EACH (slot, peer_slots(claimant)) {
        if (slot_bitmap_has(slots, slot))
            slot_bitmap_remove(&gossip->disowned, slot);
        else
            slot_bitmap_add(&gossip->disowned, slot);
    }
}

static bool is_on_record(const struct peer *owner, const struct slot_bitmap *slots)
{
    return memcmp(peer_slots(owner), slots, sizeof(*slots)) == 0;
}

/* Takes the pledged slots out of the outcome, as they are the dashboard's to deal with. */
static void spare_pledged(const struct gossip *gossip, struct outcome *outcome)
{
    SLOT_BITMAP_EACH (slot, &gossip->pledged) {
        outcome->taken_from_us -= slot_bitmap_has(&outcome->lost, slot);
        slot_bitmap_remove(&outcome->lost, slot);
    }
}

static unsigned count_pledged(const struct gossip *gossip, const struct peer *owner)
{
    unsigned count = 0;
    SLOT_BITMAP_EACH (slot, &gossip->pledged)
        count += gossip->view.owners[slot] == owner;
    return count;
}

/* `was_ours` says that the claimant was a replica in our group until now. */
static void apply(struct gossip *gossip, struct peer *claimant, uint64_t epoch,
                  const struct slot_bitmap *slots, bool was_ours)
{
    if (is_on_record(claimant, slots)) {
        slot_bitmap_subtract(&gossip->disowned, slots);
        return;
    }
    struct outcome outcome = {0};
    take_slots(gossip, claimant, epoch, slots, &outcome);
    if (outcome.taken_from_us > 0 && !was_ours)
        spare_pledged(gossip, &outcome);
    if (outcome.taken_from_us == 0)
        return;
    struct peer *myself = gossip->view.myself;
    /* A successor does not claim pledged slots if it has heard, before we have, that they left. */
    unsigned left_out = was_ours ? count_pledged(gossip, peer_head(myself)) : 0;
    bool took_all = outcome.taken_from_us == outcome.claimed;
    if (peer_head(myself)->slot_count == left_out &&
        (gossip->settings.allows_replica_migration || took_all)) {
        claims_follow(gossip, claimant, was_ours);
    } else if (peer_is(myself, PEER_MASTER)) {
        outbox_note(gossip, "node %s has taken %u of this node's slots, in epoch %" PRIu64,
                    claimant->id.text, outcome.taken_from_us, epoch);
        outbox_purge(gossip, &outcome.lost);
    }
}

static void raise_epoch(struct gossip *gossip, struct peer *peer, uint64_t epoch)
{
    if (epoch <= peer->config_epoch)
        return;
    peer->config_epoch = epoch;
    gossip->view.current_epoch = MAX(gossip->view.current_epoch, epoch);
    gossip->outbox.must_save = true;
}

/* Otherwise those slots would lose their owner, and this node would find the cluster down. */
static void import_from_successor(struct gossip *gossip, const struct peer *former,
                                  struct peer *successor)
{
    SLOT_BITMAP_EACH (slot, peer_slots(former)) {
        if (gossip->view.importing[slot] == former)
            gossip->view.importing[slot] = successor;
    }
}

static void accept_master(struct gossip *gossip, struct peer *master, uint64_t epoch,
                          const struct slot_bitmap *slots)
{
    bool was_ours = master->master == peer_head(gossip->view.myself);
    if (master->master && epoch > master->master->config_epoch)
        import_from_successor(gossip, master->master, master);
    roster_make_master(gossip, master);
    raise_epoch(gossip, master, epoch);
    apply(gossip, master, epoch, slots, was_ours);
}

void claims_update(struct gossip *gossip, const struct message *message)
{
    struct peer *owner = roster_find(gossip, &message->subject);
    if (owner && !peer_is(owner, PEER_MYSELF | PEER_HANDSHAKE) &&
        owner->config_epoch < message->subject_epoch)
        accept_master(gossip, owner, message->subject_epoch, message->subject_slots);
}

struct peer *claims_find_newer(const struct gossip *gossip, const struct slot_bitmap *slots,
                               uint64_t epoch)
{
    SLOT_BITMAP_EACH (slot, slots) {
        struct peer *owner = gossip->view.owners[slot];
        if (owner && owner->config_epoch > epoch && !slot_bitmap_has(&gossip->disowned, slot))
            return owner;
    }
    return NULL;
}

/* Tells a node that is behind what `owner` owns. */
static void correct(struct gossip *gossip, const struct peer *stale, const struct peer *owner)
{
    struct slot_bitmap slots = *peer_slots(owner);
    slot_bitmap_subtract(&slots, &gossip->disowned);
    outbox_send(gossip, stale->outbound,
                &(struct message){.type = MESSAGE_UPDATE,
                                  .subject = owner->id,
                                  .subject_epoch = owner->config_epoch,
                                  .subject_slots = &slots});
}

static void accept_replica(struct gossip *gossip, struct peer *sender,
                           const struct message *message)
{
    struct peer *master = roster_find(gossip, &message->master);
    if (master == sender || (master && peer_is(master, PEER_HANDSHAKE)))
        master = NULL;
    /* A deposed master may be heard before its successor is. Its slots then go straight over. */
    if (master && master != gossip->view.myself && sender->slot_count > 0 &&
        message->config_epoch > MAX(sender->config_epoch, master->config_epoch))
        accept_master(gossip, master, message->config_epoch, message->slots);
    roster_make_replica(gossip, sender, master);
    raise_epoch(gossip, sender, message->config_epoch);
}

/* Of two masters with one epoch, that with the smaller id takes a new one. */
static void settle_collision(struct gossip *gossip, const struct peer *sender, uint64_t epoch)
{
    struct peer *myself = gossip->view.myself;
    if (!peer_is(myself, PEER_MASTER) || !peer_is(sender, PEER_MASTER) ||
        epoch != myself->config_epoch || strcmp(myself->id.text, sender->id.text) > 0)
        return;
    myself->config_epoch = ++gossip->view.current_epoch;
    gossip->outbox.must_save = true;
}

void claims_absorb(struct gossip *gossip, struct peer *sender, const struct message *message)
{
    /* Two links join each pair, so a message can be overtaken by a later one. */
    if (message->current_epoch < sender->config_epoch)
        return;
    if (*message->master.text)
        accept_replica(gossip, sender, message);
    else
        accept_master(gossip, sender, message->config_epoch, message->slots);
    const struct peer *head = peer_head(sender);
    const struct peer *owner =
        is_on_record(head, message->slots)
            ? head
            : claims_find_newer(gossip, message->slots, message->config_epoch);
    if (owner && owner != sender && owns_slots(owner) &&
        owner->config_epoch > message->config_epoch)
        correct(gossip, sender, owner);
    settle_collision(gossip, sender, message->config_epoch);
}

void claims_tick(struct gossip *gossip)
{
    const struct peer *master = gossip->view.myself->master;
    if (master && master->master && peer_is(master->master, PEER_MASTER))
        claims_follow(gossip, master->master, false);
}
