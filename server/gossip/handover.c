#include "server/gossip/handover.h"

#include "server/gossip/links.h"
#include "server/gossip/outbox.h"

enum {
    HANDOVER_MS = 5000,
    /* The master outwaits the replica, so as to hear of a win at the last moment. */
    NEWS_MS = 500,
};

void handover_begin(struct gossip *gossip, bool is_forced)
{
    gossip->handover =
        (struct handover){.end_ms = gossip->time.now_ms + HANDOVER_MS, .is_due = is_forced};
    gossip->election = (struct election){0};
    gossip->outbox.must_review = true;
    if (!is_forced)
        outbox_send(gossip, gossip->view.myself->master->outbound,
                    &(struct message){.type = MESSAGE_MFSTART});
}

void handover_pause_for(struct gossip *gossip, struct peer *replica)
{
    if (replica->master != gossip->view.myself || !peer_is(replica->master, PEER_MASTER) ||
        gossip->settings.is_passive)
        return;
    outbox_note(gossip, "pausing writes for a manual failover to node %s", replica->id.text);
    gossip->handover = (struct handover){.end_ms = gossip->time.now_ms + HANDOVER_MS + NEWS_MS,
                                         .replica = replica};
    gossip->view.pauses_writes = gossip->outbox.must_review = true;
}

void handover_hear(struct gossip *gossip, const struct peer *sender, const struct message *message)
{
    struct handover *handover = &gossip->handover;
    if (!handover->end_ms || handover->has_offset || sender != gossip->view.myself->master ||
        !(message->options & MESSAGE_PAUSED))
        return;
    handover->has_offset = true;
    handover->offset = message->offset;
}

void handover_advance(struct gossip *gossip, bool should_remind)
{
    struct handover *handover = &gossip->handover;
    const struct server_report *server = &gossip->duty.server;
    if (!handover->end_ms)
        return;
    if (gossip->time.now_ms > handover->end_ms || gossip->settings.is_passive) {
        outbox_warn(gossip, "the manual failover has not come about, and is given up");
        handover_end(gossip);
    } else if (!handover->replica) {
        /* A paused server still pings its replicas, so they can get ahead of its word. */
        handover->is_due |=
            handover->has_offset && server->is_following && server->offset >= handover->offset;
    } else if (server->is_paused && (should_remind || !handover->has_offset)) {
        handover->has_offset = true;
        links_send_heartbeat(gossip, handover->replica->outbound, MESSAGE_PING);
    }
}

void handover_end(struct gossip *gossip)
{
    gossip->outbox.must_review |= gossip->handover.end_ms != 0;
    gossip->handover = (struct handover){0};
    gossip->view.pauses_writes = gossip->duty.server.is_paused = false;
}
