#include "server/gossip/roster.h"

#include <stdlib.h>

#include "common/memory.h"
#include "server/gossip/failure.h"
#include "server/gossip/handover.h"
#include "server/gossip/links.h"

/* Where the id is among the peers, or would be. */
static size_t place_of(const struct view *view, const struct peer_id *id)
{
    size_t low = 0, high = view->peer_count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (strcmp(view->peers[middle]->id.text, id->text) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct peer *roster_find(const struct gossip *gossip, const struct peer_id *id)
{
    const struct view *view = &gossip->view;
    size_t place = place_of(view, id);
    return place < view->peer_count && strcmp(view->peers[place]->id.text, id->text) == 0
               ? view->peers[place]
               : NULL;
}

static void enter(struct gossip *gossip, struct peer *peer, const struct peer_id *id)
{
    if (id)
        peer->id = *id;
    for (size_t index = 0; !id && index < PEER_ID_LENGTH; index++)
        peer->id.text[index] = "0123456789abcdef"[gossip_random(gossip, 16)];
    struct view *view = &gossip->view;
    size_t place = place_of(view, &peer->id);
    view->peers = memory_resize(view->peers, view->peer_count + 1, sizeof(struct peer *));
    memmove(view->peers + place + 1, view->peers + place,
            (view->peer_count++ - place) * sizeof(struct peer *));
    view->peers[place] = peer;
}

static void leave(struct view *view, const struct peer *peer)
{
    size_t place = place_of(view, &peer->id);
    memmove(view->peers + place, view->peers + place + 1,
            (--view->peer_count - place) * sizeof(struct peer *));
}

struct peer *roster_add(struct gossip *gossip, const struct peer_id *id, unsigned flags)
{
    if (gossip->view.peer_count >= GOSSIP_PEER_LIMIT)
        return NULL;
    struct peer *peer = memory_new(1, sizeof(*peer));
    peer->flags = flags;
    peer->created_ms = gossip->time.now_ms;
    if (peer_is(peer, PEER_FAILED))
        peer->failed_ms = gossip->time.now_ms;
    enter(gossip, peer, id);
    return peer;
}

void roster_rename(struct gossip *gossip, struct peer *peer, const struct peer_id *id)
{
    leave(&gossip->view, peer);
    enter(gossip, peer, id);
}

static void detach(struct peer *replica)
{
    struct peer *master = replica->master;
    if (!master)
        return;
    struct peer **place = &master->first_replica;
    while (*place != replica)
        place = &(*place)->next_replica;
    *place = replica->next_replica;
    replica->master = replica->next_replica = NULL;
    if (!master->first_replica)
        master->flags &= ~PEER_MIGRATE_TO;
}

static void free_peer(struct peer *peer)
{
    free(peer->slots);
    free(peer->reports);
    free(peer->hostname);
    free(peer);
}

void roster_remove(struct gossip *gossip, struct peer *peer)
{
    struct view *view = &gossip->view;
    links_close(gossip, peer->outbound);
    links_close(gossip, peer->inbound);
    leave(view, peer);
    if (peer_is(peer, PEER_HANDSHAKE)) {
        free_peer(peer);
        return;
    }

    roster_transfer(gossip, peer, NULL);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (view->migrating[slot] == peer)
            view->migrating[slot] = NULL;
        if (view->importing[slot] == peer)
            view->importing[slot] = NULL;
    }
    EACH_PEER (other, gossip) {
        failure_withdraw_report(other, peer);
        if (other->voted_for == peer)
            other->voted_for = NULL;
    }
    if (gossip->handover.replica == peer)
        handover_end(gossip);
    detach(peer);
    while (peer->first_replica)
        detach(peer->first_replica);
    note_change(gossip);
    free_peer(peer);
}

void roster_clear(struct gossip *gossip)
{
    EACH_PEER (peer, gossip)
        free_peer(peer);
    free(gossip->view.peers);
    free(gossip->bans);
}

void roster_ban(struct gossip *gossip, const struct peer_id *id, int64_t duration_ms)
{
    size_t kept = 0;
    for (size_t index = 0; index < gossip->ban_count; index++) {
        const struct ban *ban = &gossip->bans[index];
        bool is_crowded_out = index == 0 && gossip->ban_count == GOSSIP_PEER_LIMIT;
        if (ban->end_ms > gossip->time.now_ms && strcmp(ban->id.text, id->text) != 0 &&
            !is_crowded_out)
            gossip->bans[kept++] = *ban;
    }
    gossip->bans = memory_resize(gossip->bans, kept + 1, sizeof(*gossip->bans));
    gossip->bans[kept] = (struct ban){*id, gossip->time.now_ms + duration_ms};
    gossip->ban_count = kept + 1;
}

bool roster_is_banned(const struct gossip *gossip, const struct peer_id *id)
{
    for (size_t index = 0; index < gossip->ban_count; index++) {
        if (strcmp(gossip->bans[index].id.text, id->text) == 0)
            return gossip->bans[index].end_ms > gossip->time.now_ms;
    }
    return false;
}

void roster_make_master(struct gossip *gossip, struct peer *peer)
{
    if (peer_is(peer, PEER_MASTER))
        return;
    if (peer->master && peer != gossip->view.myself)
        peer->flags |= PEER_MIGRATE_TO;
    detach(peer);
    peer->flags = (peer->flags & ~PEER_REPLICA) | PEER_MASTER;
    note_change(gossip);
}

void roster_make_replica(struct gossip *gossip, struct peer *peer, struct peer *master)
{
    if (peer_is(peer, PEER_REPLICA) && peer->master == master)
        return;
    roster_transfer(gossip, peer, NULL);
    detach(peer);
    peer->flags = (peer->flags & ~(PEER_MASTER | PEER_MIGRATE_TO)) | PEER_REPLICA;
    /* The election that a vote was given in is over. */
    peer->voted_ms = 0;
    if (master) {
        struct peer **last = &master->first_replica;
        while (*last)
            last = &(*last)->next_replica;
        *last = peer;
        peer->master = master;
        master->flags |= PEER_MIGRATE_TO;
    }
    note_change(gossip);
}

static bool has_any_replica(const struct gossip *gossip)
{
    EACH_PEER (peer, gossip) {
        if (peer->master)
            return true;
    }
    return false;
}

void roster_assign(struct gossip *gossip, unsigned slot, struct peer *owner)
{
    struct peer *former = gossip->view.owners[slot];
    slot_bitmap_remove(&gossip->disowned, slot);
    if (former == owner)
        return;
    if (former) {
        former->slot_count--;
        slot_bitmap_remove(former->slots, slot);
        gossip->assigned_count--;
    }
    if (owner) {
        if (owner->slot_count++ == 0 && has_any_replica(gossip))
            owner->flags |= PEER_MIGRATE_TO;
        if (!owner->slots)
            owner->slots = memory_new(1, sizeof(*owner->slots));
        slot_bitmap_add(owner->slots, slot);
        gossip->assigned_count++;
    }
    gossip->view.owners[slot] = owner;
    note_change(gossip);
}

void roster_transfer(struct gossip *gossip, const struct peer *from, struct peer *to)
{
    SLOT_BITMAP_EACH (slot, peer_slots(from))
        roster_assign(gossip, slot, to);
}

void roster_close_open_slots(struct gossip *gossip)
{
    /* Pages that are only read take no memory. */
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (gossip->view.migrating[slot] || gossip->view.importing[slot])
            gossip->view.migrating[slot] = gossip->view.importing[slot] = NULL;
    }
    note_change(gossip);
}

void roster_set_address(struct gossip *gossip, struct peer *peer,
                        const struct peer_address *address)
{
    peer->address = *address;
    peer->flags = *address->ip ? peer->flags & ~PEER_NO_ADDRESS : peer->flags | PEER_NO_ADDRESS;
    links_close(gossip, peer->outbound);
    note_change(gossip);
}

void roster_set_hostname(struct gossip *gossip, struct peer *peer, struct slice hostname)
{
    if (slice_equal(hostname, slice_of(peer->hostname ? peer->hostname : "")))
        return;
    free(peer->hostname);
    peer->hostname =
        hostname.length ? memory_format("%.*s", (int)hostname.length, hostname.data) : NULL;
    gossip->outbox.should_save = true;
}

size_t roster_quorum(const struct gossip *gossip)
{
    size_t size = 0;
    EACH_PEER (peer, gossip)
        size += owns_slots(peer);
    return size / 2 + 1;
}
