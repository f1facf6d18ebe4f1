#include "server/gossip/rumours.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "server/gossip/failure.h"
#include "server/gossip/roster.h"

enum {
    FEWEST_RUMOURS = 3,
    DRAWS_A_RUMOUR = 3,
    CLOCK_TOLERANCE_MS = 500,
    LONGEST_BAN_S = 3600,
};

static struct rumour rumour_of(const struct gossip *gossip, const struct peer *peer)
{
    return (struct rumour){
        .id = peer->id,
        .ping_sent_s = gossip_unix_ms(gossip, peer->ping_sent_ms) / 1000,
        .pong_received_s = gossip_unix_ms(gossip, peer->pong_received_ms) / 1000,
        .address = peer->address,
        .flags = peer->flags,
    };
}

static bool is_worth_mention(const struct peer *peer)
{
    return !peer_is(peer, PEER_MYSELF | PEER_HANDSHAKE | PEER_NO_ADDRESS);
}

struct rumour *rumours_choose(struct gossip *gossip, size_t *count)
{
    const struct view *view = &gossip->view;
    size_t others = view->peer_count < 2 ? 0 : view->peer_count - 2;
    size_t wanted = MIN(MAX(view->peer_count / 10, FEWEST_RUMOURS), others), suspects = 0;
    EACH_PEER (peer, gossip)
        suspects += peer_is(peer, PEER_SUSPECT);
    struct rumour *rumours = memory_resize(NULL, wanted + suspects + 1, sizeof(*rumours));
    bool *is_chosen = memory_new(view->peer_count + 1, sizeof(*is_chosen));

    *count = 0;
    for (size_t draws = wanted * DRAWS_A_RUMOUR; draws > 0 && *count < wanted; draws--) {
        size_t index = gossip_random(gossip, view->peer_count);
        const struct peer *peer = view->peers[index];
        if (is_chosen[index] || !is_worth_mention(peer) || peer_is(peer, PEER_SUSPECT) ||
            (!peer->outbound && peer->slot_count == 0))
            continue;
        is_chosen[index] = true;
        rumours[(*count)++] = rumour_of(gossip, peer);
    }
    free(is_chosen);
    if (suspects == 0)
        return rumours;
    EACH_PEER (peer, gossip) {
        if (peer_is(peer, PEER_SUSPECT) && is_worth_mention(peer))
            rumours[(*count)++] = rumour_of(gossip, peer);
    }
    return rumours;
}

struct rumour *rumours_list(const struct gossip *gossip, bool is_everyone, size_t *count)
{
    struct rumour *rumours = memory_resize(NULL, gossip->view.peer_count, sizeof(*rumours));
    *count = 0;
    EACH_PEER (peer, gossip) {
        if (is_worth_mention(peer) && (is_everyone || peer->is_newcomer))
            rumours[(*count)++] = rumour_of(gossip, peer);
    }
    return rumours;
}

/* Another node's pong spares us a ping, which is what keeps a large cluster's traffic down. */
static void adopt_pong(struct gossip *gossip, struct peer *peer, const struct rumour *rumour)
{
    if (peer->ping_sent_ms || gossip_count_reports(gossip, peer) > 0)
        return;
    int64_t age_ms = gossip->time.unix_ms - (int64_t)rumour->pong_received_s * 1000;
    int64_t time_ms = gossip->time.now_ms - age_ms;
    if (age_ms >= -CLOCK_TOLERANCE_MS && time_ms > peer->pong_received_ms)
        peer->pong_received_ms = time_ms;
}

static void hear_of_known(struct gossip *gossip, struct peer *sender, struct peer *peer,
                          const struct rumour *rumour)
{
    bool is_failing = rumour->flags & (PEER_SUSPECT | PEER_FAILED);
    if (is_failing) {
        if (peer_is(sender, PEER_MASTER))
            failure_report(gossip, peer, sender);
        return;
    }
    failure_withdraw_report(peer, sender);
    adopt_pong(gossip, peer, rumour);
    if (peer_is(peer, PEER_SUSPECT | PEER_FAILED) && !(rumour->flags & PEER_NO_ADDRESS) &&
        *rumour->address.ip && !peer_is_at(peer, &rumour->address))
        roster_set_address(gossip, peer, &rumour->address);
}

static void hear_of_stranger(struct gossip *gossip, const struct rumour *rumour)
{
    if (rumour->flags & (PEER_NO_ADDRESS | PEER_HANDSHAKE) || !*rumour->address.ip ||
        roster_is_banned(gossip, &rumour->id))
        return;
    unsigned role = rumour->flags & PEER_REPLICA ? PEER_REPLICA : PEER_MASTER;
    unsigned standing = rumour->flags & (PEER_SUSPECT | PEER_FAILED | PEER_NO_FAILOVER);
    struct peer *peer = roster_add(gossip, &rumour->id, role | standing);
    if (!peer)
        return;
    peer->address = rumour->address;
    gossip->outbox.should_save = true;
}

static void forget_as_told(struct gossip *gossip, const struct peer *sender,
                           struct slice extensions)
{
    struct peer_id id;
    uint64_t seconds;
    while (message_next_forgotten(&extensions, &id, &seconds)) {
        struct peer *peer = roster_find(gossip, &id), *myself = gossip->view.myself;
        if (!peer || peer == myself || peer == myself->master || peer == sender)
            continue;
        roster_ban(gossip, &id, (int64_t)MIN(seconds, LONGEST_BAN_S) * 1000);
        roster_remove(gossip, peer);
    }
}

void rumours_absorb(struct gossip *gossip, struct peer *sender, const struct message *message)
{
    for (size_t index = 0; index < message->rumour_count; index++) {
        struct rumour rumour = message_rumour(message, index);
        struct peer *peer = roster_find(gossip, &rumour.id);
        if (!peer)
            hear_of_stranger(gossip, &rumour);
        else if (!peer_is(peer, PEER_MYSELF | PEER_HANDSHAKE))
            hear_of_known(gossip, sender, peer, &rumour);
    }
    roster_set_hostname(gossip, sender, message->hostname);
    forget_as_told(gossip, sender, message->extensions);
}
