#include "server/gossip/links.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "server/gossip/outbox.h"
#include "server/gossip/roster.h"
#include "server/gossip/rumours.h"

enum {
    SHORTEST_HANDSHAKE_MS = 1000,
    TICKS_BETWEEN_DRAWS = 10,
    PEERS_A_DRAW = 5,
};

static struct gossip_link *link_new(struct gossip *gossip)
{
    struct gossip_link *link = memory_new(1, sizeof(*link));
    link->created_ms = gossip->time.now_ms;
    LIST_INSERT_HEAD(&gossip->links, link, entry);
    return link;
}

struct gossip_link *gossip_accept(struct gossip *gossip, const char *remote_ip,
                                  const char *local_ip)
{
    struct gossip_link *link = link_new(gossip);
    link->is_inbound = true;
    snprintf(link->remote_ip, sizeof(link->remote_ip), "%s", remote_ip);
    snprintf(link->local_ip, sizeof(link->local_ip), "%s", local_ip);
    return link;
}

static void unbind(struct gossip_link *link)
{
    if (link->peer)
        *(link->is_inbound ? &link->peer->inbound : &link->peer->outbound) = NULL;
    link->peer = NULL;
}

void links_close(struct gossip *gossip, struct gossip_link *link)
{
    if (!link || link->is_closed)
        return;
    unbind(link);
    link->is_closed = true;
    LIST_REMOVE(link, entry);
    outbox_add(gossip, (struct gossip_action){.kind = ACTION_CLOSE, .link = link});
}

void gossip_disconnect(struct gossip *gossip)
{
    while (!LIST_EMPTY(&gossip->links))
        links_close(gossip, LIST_FIRST(&gossip->links));
}

void links_bind(struct gossip *gossip, struct gossip_link *link, struct peer *sender)
{
    if (!link->is_inbound || link->peer == sender)
        return;
    unbind(link);
    links_close(gossip, sender->inbound);
    link->peer = sender;
    sender->inbound = link;
}

static void await_pong(const struct gossip *gossip, struct peer *peer)
{
    if (!peer->ping_sent_ms)
        peer->ping_sent_ms = gossip->time.now_ms;
}

static struct message heartbeat(const struct gossip *gossip, enum message_type type)
{
    return (struct message){.type = type, .hostname = slice_of(gossip->settings.hostname)};
}

void links_send_heartbeat(struct gossip *gossip, struct gossip_link *link, enum message_type type)
{
    if (!link || link->is_closed)
        return;
    if (type != MESSAGE_PONG && !link->is_inbound)
        await_pong(gossip, link->peer);
    struct message message = heartbeat(gossip, type);
    message.rumours = rumours_choose(gossip, &message.rumour_count);
    outbox_send(gossip, link, &message);
    free(message.rumours);
}

void links_announce(struct gossip *gossip)
{
    gossip->owes_announcement = false;
    struct message message = heartbeat(gossip, MESSAGE_PONG);
    message.rumours = rumours_choose(gossip, &message.rumour_count);
    outbox_broadcast(gossip, NULL, &message);
    free(message.rumours);
}

/* Tells newcomers of everyone, and everyone of them. By gossip's random tenth alone, the last pair
 * of a hundred nodes would meet after most of a minute. */
static void introduce_newcomers(struct gossip *gossip)
{
    struct message news = heartbeat(gossip, MESSAGE_PONG), all = news;
    news.rumours = rumours_list(gossip, false, &news.rumour_count);
    all.rumours = rumours_list(gossip, true, &all.rumour_count);
    EACH_PEER (peer, gossip) {
        if (!peer_is(peer, PEER_HANDSHAKE))
            outbox_send(gossip, peer->outbound, peer->is_newcomer ? &all : &news);
        peer->is_newcomer = false;
    }
    free(news.rumours);
    free(all.rumours);
}

/* MEET goes on each new link until the handshake is over, since only that makes the other node
 * learn of us. */
void links_connected(struct gossip *gossip, struct gossip_link *link)
{
    link->is_connected = true;
    links_send_heartbeat(gossip, link,
                         peer_is(link->peer, PEER_MEET) ? MESSAGE_MEET : MESSAGE_PING);
}

void links_lost(struct gossip *gossip, struct gossip_link *link)
{
    /* The next link begins with a ping, and may never be made. */
    if (!link->is_inbound)
        await_pong(gossip, link->peer);
    links_close(gossip, link);
}

static void dial(struct gossip *gossip, struct peer *peer)
{
    peer->outbound = link_new(gossip);
    peer->outbound->peer = peer;
    memcpy(peer->outbound->remote_ip, peer->address.ip, PEER_IP_SIZE);
    await_pong(gossip, peer);
    outbox_add(gossip, (struct gossip_action){.kind = ACTION_CONNECT,
                                              .link = peer->outbound,
                                              .address = peer->address});
}

bool links_greet(struct gossip *gossip, const struct peer_address *address, bool sends_meet)
{
    EACH_PEER (peer, gossip) {
        if (peer_is(peer, PEER_HANDSHAKE) && peer_is_at(peer, address))
            return true;
    }
    struct peer *peer = roster_add(gossip, NULL, PEER_HANDSHAKE | (sends_meet ? PEER_MEET : 0));
    if (peer)
        peer->address = *address;
    return peer;
}

static void expire_handshakes(struct gossip *gossip)
{
    int64_t limit_ms = MAX(gossip->settings.node_timeout_ms, SHORTEST_HANDSHAKE_MS);
    for (size_t index = gossip->view.peer_count; index-- > 0;) {
        struct peer *peer = gossip->view.peers[index];
        if (!peer_is(peer, PEER_HANDSHAKE) || since(gossip, peer->created_ms) <= limit_ms)
            continue;
        outbox_warn(gossip, "no node answered at %s:%u@%u, so its handshake is given up",
                    peer->address.ip, peer->address.port, peer->address.bus_port);
        roster_remove(gossip, peer);
    }
}

static bool may_ping(const struct peer *peer)
{
    return peer->outbound && !peer->ping_sent_ms && !peer_is(peer, PEER_HANDSHAKE);
}

static void ping_one_at_random(struct gossip *gossip)
{
    struct peer *stalest = NULL;
    for (int draw = 0; draw < PEERS_A_DRAW; draw++) {
        struct peer *peer = gossip->view.peers[gossip_random(gossip, gossip->view.peer_count)];
        if (may_ping(peer) && (!stalest || peer->pong_received_ms < stalest->pong_received_ms))
            stalest = peer;
    }
    if (stalest)
        links_send_heartbeat(gossip, stalest->outbound, MESSAGE_PING);
}

static bool seems_broken(const struct gossip *gossip, const struct peer *peer)
{
    int64_t timeout_ms = gossip->settings.node_timeout_ms;
    return since(gossip, peer->outbound->created_ms) > timeout_ms && peer->ping_sent_ms &&
           since(gossip, peer->ping_sent_ms) > timeout_ms / 2 &&
           since(gossip, peer->heard_ms) > timeout_ms / 2;
}

/* Messages on its own link keep a node from suspicion, though ours may have died unseen. */
static bool is_unanswered(const struct gossip *gossip, const struct peer *peer)
{
    int64_t limit_ms = 2 * gossip->settings.node_timeout_ms;
    return peer->ping_sent_ms && since(gossip, peer->ping_sent_ms) > limit_ms &&
           since(gossip, peer->outbound->created_ms) > limit_ms;
}

static bool is_due_a_ping(const struct gossip *gossip, const struct peer *peer)
{
    /* Only a pong can clear a failure. */
    bool seems_back = peer_is(peer, PEER_FAILED) && !peer->has_lost_server &&
                      peer->heard_ms > peer->pong_received_ms;
    return seems_back || !peer->pong_received_ms ||
           since(gossip, peer->pong_received_ms) > gossip->settings.node_timeout_ms / 2;
}

void links_tick(struct gossip *gossip)
{
    expire_handshakes(gossip);
    if (gossip->ticks % TICKS_BETWEEN_DRAWS == 0)
        ping_one_at_random(gossip);
    bool has_newcomers = false;
    EACH_PEER (peer, gossip) {
        has_newcomers |= peer->is_newcomer;
        if (peer_is(peer, PEER_MYSELF | PEER_NO_ADDRESS))
            continue;
        if (!peer->outbound)
            dial(gossip, peer);
        else if (seems_broken(gossip, peer) || is_unanswered(gossip, peer))
            links_close(gossip, peer->outbound);
        else if (may_ping(peer) && is_due_a_ping(gossip, peer))
            links_send_heartbeat(gossip, peer->outbound, MESSAGE_PING);
    }
    if (has_newcomers)
        introduce_newcomers(gossip);
    if (gossip->owes_announcement)
        links_announce(gossip);
}
