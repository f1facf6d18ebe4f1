#include "server/gossip/receive.h"

#include <sys/param.h>

#include "server/gossip/claims.h"
#include "server/gossip/duty.h"
#include "server/gossip/election.h"
#include "server/gossip/failure.h"
#include "server/gossip/handover.h"
#include "server/gossip/links.h"
#include "server/gossip/outbox.h"
#include "server/gossip/roster.h"
#include "server/gossip/rumours.h"
#include "server/gossip/voting.h"

/* Where the sender says that it is, or else where it is seen to be. */
static struct peer_address address_of(const struct gossip_link *link, const struct message *message)
{
    struct peer_address address = message->address;
    if (!*address.ip)
        memcpy(address.ip, link->remote_ip, sizeof(address.ip));
    return address;
}

static void note_address(struct gossip *gossip, struct peer *peer,
                         const struct peer_address *address)
{
    if (peer_is_at(peer, address) || !*address->ip)
        return;
    outbox_note(gossip, "node %s is now at %s:%u", peer->id.text, address->ip, address->port);
    roster_set_address(gossip, peer, address);
}

static void learn_own_ip(struct gossip *gossip, const struct gossip_link *link, unsigned type)
{
    char *own = gossip->view.myself->address.ip;
    if (!link->is_inbound || *gossip->settings.address.ip || (*own && type != MESSAGE_MEET) ||
        strcmp(own, link->local_ip) == 0)
        return;
    memcpy(own, link->local_ip, PEER_IP_SIZE);
    note_change(gossip);
}

/* The first answer on our link to a node whose id we made up. */
static void end_handshake(struct gossip *gossip, struct gossip_link *link,
                          const struct message *message)
{
    struct peer *peer = link->peer, *known = roster_find(gossip, &message->sender);
    if (known && known != peer) {
        struct peer_address address = address_of(link, message);
        roster_remove(gossip, peer);
        if (!peer_is(known, PEER_MYSELF | PEER_HANDSHAKE))
            note_address(gossip, known, &address);
        return;
    }
    roster_rename(gossip, peer, &message->sender);
    peer->flags = message->flags & PEER_REPLICA ? PEER_REPLICA : PEER_MASTER;
    peer->is_newcomer = true;
    peer->ping_sent_ms = 0;
    peer->heard_ms = gossip->time.now_ms;
    gossip->outbox.should_save = true;
    outbox_note(gossip, "met node %s at %s:%u", peer->id.text, peer->address.ip,
                peer->address.port);
}

static void answer(struct gossip *gossip, struct gossip_link *link, const struct message *message)
{
    if (message->type != MESSAGE_PING && message->type != MESSAGE_MEET)
        return;
    learn_own_ip(gossip, link, message->type);
    links_send_heartbeat(gossip, link, MESSAGE_PONG);
}

static void hear_stranger(struct gossip *gossip, struct gossip_link *link,
                          const struct message *message)
{
    answer(gossip, link, message);
    struct peer_address address = address_of(link, message);
    if (message->type == MESSAGE_MEET && *address.ip && address.bus_port)
        links_greet(gossip, &address, false);
}

static void hear_heartbeat(struct gossip *gossip, struct gossip_link *link, struct peer *sender,
                           const struct message *message)
{
    answer(gossip, link, message);
    unsigned flags = (sender->flags & ~PEER_NO_FAILOVER) | (message->flags & PEER_NO_FAILOVER);
    gossip->outbox.should_save |= flags != sender->flags;
    sender->flags = flags;
    if (message->type != MESSAGE_PONG && link->is_inbound) {
        struct peer_address address = address_of(link, message);
        note_address(gossip, sender, &address);
    }
    claims_absorb(gossip, sender, message);
    if (message->type == MESSAGE_PONG && !link->is_inbound)
        failure_note_pong(gossip, sender);
    rumours_absorb(gossip, sender, message);
}

static void hear_known(struct gossip *gossip, struct gossip_link *link, struct peer *sender,
                       const struct message *message)
{
    links_bind(gossip, link, sender);
    sender->heard_ms = gossip->time.now_ms;
    sender->offset = message->offset;
    gossip->view.current_epoch = MAX(gossip->view.current_epoch, message->current_epoch);
    duty_read_flags(sender, message->flags);
    handover_hear(gossip, sender, message);

    struct peer *subject;
    switch (message->type) {
    case MESSAGE_PING:
    case MESSAGE_PONG:
    case MESSAGE_MEET:
        hear_heartbeat(gossip, link, sender, message);
        break;
    case MESSAGE_FAIL:
        subject = roster_find(gossip, &message->subject);
        if (subject)
            failure_declared(gossip, sender, subject);
        break;
    case MESSAGE_PUBLISH:
    case MESSAGE_PUBLISHSHARD:
        outbox_deliver(gossip, message);
        break;
    case MESSAGE_AUTH_REQUEST:
        election_note_rival(gossip, message->current_epoch);
        voting_consider(gossip, sender, message);
        break;
    case MESSAGE_AUTH_ACK:
        election_count_vote(gossip, sender, message->current_epoch);
        break;
    case MESSAGE_UPDATE:
        claims_update(gossip, message);
        break;
    case MESSAGE_MFSTART:
        handover_pause_for(gossip, sender);
        break;
    default:
        break;
    }
}

static void hear(struct gossip *gossip, struct gossip_link *link, const struct message *message)
{
    struct peer *expected = link->is_inbound ? NULL : link->peer;
    if (expected && peer_is(expected, PEER_HANDSHAKE)) {
        if (message_is_heartbeat(message->type))
            end_handshake(gossip, link, message);
        return;
    }
    struct peer *sender = roster_find(gossip, &message->sender);
    if (expected && sender != expected) {
        outbox_warn(gossip, "node %s answers at %s:%u in place of node %s", message->sender.text,
                    expected->address.ip, expected->address.port, expected->id.text);
        roster_set_address(gossip, expected, &(struct peer_address){0});
    } else if (sender == gossip->view.myself) {
        answer(gossip, link, message);
    } else if (sender && !peer_is(sender, PEER_HANDSHAKE)) {
        hear_known(gossip, link, sender, message);
    } else {
        hear_stranger(gossip, link, message);
    }
}

void receive_message(struct gossip *gossip, struct gossip_link *link, struct slice bytes)
{
    struct message message;
    struct error error;
    enum message_verdict verdict = message_parse(&message, bytes, &error);
    if (verdict == MESSAGE_BAD) {
        outbox_warn(gossip, "closed a bus link with %s for a bad message: %s", link->remote_ip,
                    error.text);
        links_close(gossip, link);
    } else if (verdict == MESSAGE_GOOD) {
        if (message.type < MESSAGE_TYPE_COUNT)
            gossip->counts.received[message.type]++;
        hear(gossip, link, &message);
    }
}
