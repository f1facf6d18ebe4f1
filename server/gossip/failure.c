#include "server/gossip/failure.h"

#include <sys/param.h>

#include "common/memory.h"
#include "server/gossip/links.h"
#include "server/gossip/outbox.h"
#include "server/gossip/roster.h"

enum {
    SHORTEST_REJOIN_MS = 500,
    LONGEST_REJOIN_MS = 5000,
};

static void drop_report(struct peer *peer, size_t index)
{
    peer->reports[index] = peer->reports[--peer->report_count];
}

size_t gossip_count_reports(struct gossip *gossip, struct peer *peer)
{
    for (size_t index = peer->report_count; index-- > 0;) {
        if (since(gossip, peer->reports[index].time_ms) > 2 * gossip->settings.node_timeout_ms)
            drop_report(peer, index);
    }
    return peer->report_count;
}

void failure_withdraw_report(struct peer *peer, const struct peer *reporter)
{
    for (size_t index = peer->report_count; index-- > 0;) {
        if (peer->reports[index].reporter == reporter)
            drop_report(peer, index);
    }
}

static void mark_failed(struct gossip *gossip, struct peer *peer)
{
    peer->flags = (peer->flags & ~PEER_SUSPECT) | PEER_FAILED;
    peer->failed_ms = gossip->time.now_ms;
    note_change(gossip);
}

void failure_declare(struct gossip *gossip, const struct peer *peer)
{
    outbox_broadcast(gossip, NULL, &(struct message){.type = MESSAGE_FAIL, .subject = peer->id});
}

static void weigh_reports(struct gossip *gossip, struct peer *peer)
{
    if (!peer_is(peer, PEER_SUSPECT))
        return;
    size_t voices = gossip_count_reports(gossip, peer) + peer_is(gossip->view.myself, PEER_MASTER);
    if (voices < roster_quorum(gossip))
        return;
    outbox_warn(gossip, "node %s has failed, as most masters agree", peer->id.text);
    mark_failed(gossip, peer);
    failure_declare(gossip, peer);
}

void failure_report(struct gossip *gossip, struct peer *peer, struct peer *reporter)
{
    failure_withdraw_report(peer, reporter);
    peer->reports = memory_resize(peer->reports, peer->report_count + 1, sizeof(*peer->reports));
    peer->reports[peer->report_count++] = (struct failure_report){reporter, gossip->time.now_ms};
    weigh_reports(gossip, peer);
}

void failure_declared(struct gossip *gossip, const struct peer *sender, struct peer *peer)
{
    if (peer_is(peer, PEER_MYSELF | PEER_HANDSHAKE | PEER_FAILED))
        return;
    outbox_warn(gossip, "node %s has failed, says node %s", peer->id.text, sender->id.text);
    mark_failed(gossip, peer);
    peer->has_failed_itself = sender == peer;
}

/* A master with slots stays failed for long enough to be replaced, unless it has only taken back
 * its own word. */
static bool may_be_cleared(const struct gossip *gossip, const struct peer *peer)
{
    if (peer->has_lost_server)
        return false;
    return !owns_slots(peer) || peer->has_failed_itself ||
           since(gossip, peer->failed_ms) > 2 * gossip->settings.node_timeout_ms;
}

void failure_note_pong(struct gossip *gossip, struct peer *peer)
{
    peer->pong_received_ms = gossip->time.now_ms;
    peer->ping_sent_ms = 0;
    if (peer_is(peer, PEER_SUSPECT)) {
        peer->flags &= ~PEER_SUSPECT;
        gossip->state_is_stale = true;
    }
    if (peer_is(peer, PEER_FAILED) && may_be_cleared(gossip, peer)) {
        outbox_note(gossip, "node %s is back", peer->id.text);
        peer->flags &= ~PEER_FAILED;
        peer->has_failed_itself = false;
        note_change(gossip);
    }
}

static void suspect(struct gossip *gossip, struct peer *peer)
{
    outbox_note(gossip, "node %s has been silent for cluster-node-timeout", peer->id.text);
    peer->flags |= PEER_SUSPECT;
    gossip->state_is_stale = true;
    weigh_reports(gossip, peer);
    /* Its replicas need most masters' word, and would wait seconds for it to come round. */
    if (owns_slots(peer) && peer_is(peer, PEER_SUSPECT) && owns_slots(gossip->view.myself)) {
        EACH_REPLICA (replica, peer)
            links_send_heartbeat(gossip, replica->outbound, MESSAGE_PONG);
    }
}

void failure_tick(struct gossip *gossip)
{
    int64_t timeout_ms = gossip->settings.node_timeout_ms;
    EACH_PEER (peer, gossip) {
        if (peer_is(peer, PEER_MYSELF | PEER_HANDSHAKE | PEER_NO_ADDRESS | PEER_SUSPECT) ||
            !peer->ping_sent_ms || since(gossip, peer->ping_sent_ms) <= timeout_ms ||
            since(gossip, peer->heard_ms) <= timeout_ms)
            continue;
        if (peer_is(peer, PEER_FAILED))
            peer->has_failed_itself = false;
        else
            suspect(gossip, peer);
    }
    gossip->state_is_stale |= !gossip->view.is_ok;
}

void failure_doubt_own_standing(struct gossip *gossip)
{
    int64_t delay_ms =
        MIN(MAX(gossip->settings.node_timeout_ms, SHORTEST_REJOIN_MS), LONGEST_REJOIN_MS);
    gossip->quiet_until_ms = MAX(gossip->quiet_until_ms, gossip->time.now_ms + delay_ms);
    gossip->state_is_stale = true;
}

void failure_judge_cluster(struct gossip *gossip)
{
    size_t size = 0, reachable = 0, failed = 0;
    EACH_PEER (peer, gossip) {
        if (!owns_slots(peer))
            continue;
        size++;
        /* A node that has only lost its server is no sign that we are cut off. */
        reachable += !peer_is(peer, PEER_SUSPECT | PEER_FAILED) || peer->has_failed_itself;
        failed += peer_is(peer, PEER_FAILED);
    }
    bool has_majority = reachable > size / 2;
    if (!has_majority && size > 0)
        failure_doubt_own_standing(gossip);
    bool is_covered = gossip->assigned_count == SLOT_COUNT && failed == 0;
    bool is_quiet =
        peer_is(gossip->view.myself, PEER_MASTER) && gossip->time.now_ms < gossip->quiet_until_ms;
    bool is_ok =
        has_majority && !is_quiet && (is_covered || !gossip->settings.requires_full_coverage);

    gossip->state_is_stale = false;
    if (is_ok == gossip->view.is_ok)
        return;
    gossip->view.is_ok = is_ok;
    gossip->outbox.must_review = true;
    if (is_ok)
        outbox_note(gossip, "the cluster is ok");
    else if (!has_majority)
        outbox_warn(gossip, "the cluster is down: %zu of %zu masters are within reach", reachable,
                    size);
    else if (is_quiet)
        outbox_warn(gossip, "this master may have been replaced, and waits to hear from others");
    else
        outbox_warn(gossip, "the cluster is down: some slots have no working master");
}
