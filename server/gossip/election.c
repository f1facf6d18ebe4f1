#include "server/gossip/election.h"

#include <inttypes.h>
#include <sys/param.h>

#include "server/gossip/claims.h"
#include "server/gossip/duty.h"
#include "server/gossip/links.h"
#include "server/gossip/outbox.h"
#include "server/gossip/roster.h"

enum {
    /* For FAIL to reach the voters. As much again, at random, keeps equal replicas apart. */
    SPREAD_MS = 500,
    RANK_MS = 1000,
    SHORTEST_BALLOT_MS = 2000,
    CONTEST_MS = 300, /* for votes to come in an epoch that is contested */

    /* When the master has resigned. */
    RESIGNATION_MS = 1000, /* for which its word holds; it may have resumed since */
    STREAM_END_MS = 100,   /* for the last of its stream to arrive */
    SIBLINGS_MS = 50,      /* for the other replicas' offsets */
    BRISK_RANK_MS = 400,
    URGENCY_MS = 2000,
};

enum cause {
    CAUSE_NONE,
    CAUSE_FAILED,
    CAUSE_RESIGNED,
    CAUSE_ORDERED,
};

static enum cause find_cause(const struct gossip *gossip)
{
    const struct peer *myself = gossip->view.myself, *master = myself->master;
    if (gossip->settings.is_passive || !master || master->slot_count == 0 ||
        gossip->duty.server.condition != CONDITION_WORKING)
        return CAUSE_NONE;
    if (gossip->handover.is_due)
        return CAUSE_ORDERED;
    if (gossip->settings.never_fails_over)
        return CAUSE_NONE;
    if (master->has_lost_server && since(gossip, master->heard_ms) < RESIGNATION_MS &&
        duty_may_succeed_resigned(gossip))
        return CAUSE_RESIGNED;
    return peer_is(master, PEER_FAILED) && duty_may_succeed_failed(gossip) ? CAUSE_FAILED
                                                                           : CAUSE_NONE;
}

static bool is_rival(const struct peer *sibling)
{
    return !peer_is(sibling, PEER_MYSELF | PEER_NO_FAILOVER | PEER_FAILED) &&
           !sibling->has_lost_server;
}

/* With no random delay to keep equal replicas apart, their ids do. */
static size_t find_rank(const struct gossip *gossip, enum cause cause)
{
    const struct peer *myself = gossip->view.myself;
    size_t rank = 0;
    EACH_REPLICA (sibling, myself->master) {
        bool wins_tie = cause == CAUSE_RESIGNED && sibling->offset == myself->offset &&
                        strcmp(sibling->id.text, myself->id.text) < 0;
        rank += is_rival(sibling) && (sibling->offset > myself->offset || wins_tie);
    }
    return cause == CAUSE_ORDERED ? 0 : rank;
}

static void plan(struct gossip *gossip, enum cause cause)
{
    struct election *election = &gossip->election;
    bool has_rivals = false;
    EACH_REPLICA (sibling, gossip->view.myself->master) {
        has_rivals |= is_rival(sibling);
        links_send_heartbeat(gossip, sibling->outbound, MESSAGE_PING);
    }
    int64_t delay_ms = 0;
    if (cause == CAUSE_FAILED || election->is_contested)
        delay_ms = (int64_t)gossip_random(gossip, SPREAD_MS);
    if (cause == CAUSE_FAILED)
        delay_ms += SPREAD_MS;
    else if (cause == CAUSE_RESIGNED && has_rivals)
        delay_ms += SIBLINGS_MS;
    *election = (struct election){.noticed_ms = election->noticed_ms,
                                  .start_ms = gossip->time.now_ms + delay_ms};
}

/* The rank is judged last, when the other replicas' offsets have come. It never gets better. */
static bool is_our_turn(struct gossip *gossip, enum cause cause)
{
    struct election *election = &gossip->election;
    if (gossip->time.now_ms < election->start_ms)
        return false;
    size_t rank = find_rank(gossip, cause);
    if (rank <= election->rank)
        return true;
    int64_t step_ms = cause == CAUSE_RESIGNED ? BRISK_RANK_MS : RANK_MS;
    election->start_ms = gossip->time.now_ms + (int64_t)(rank - election->rank) * step_ms;
    election->rank = rank;
    return false;
}

static void ask_for_votes(struct gossip *gossip, enum cause cause)
{
    struct election *election = &gossip->election;
    election->epoch = ++gossip->view.current_epoch;
    election->start_ms = gossip->time.now_ms;
    gossip->outbox.must_save = true;
    outbox_broadcast(gossip, NULL,
                     &(struct message){.type = MESSAGE_AUTH_REQUEST,
                                       .options = cause == CAUSE_FAILED ? 0 : MESSAGE_FORCE_ACK});
    outbox_note(gossip, "asking for votes in epoch %" PRIu64 ", at rank %zu and offset %" PRIu64,
                election->epoch, election->rank, gossip->view.myself->offset);
}

static void await_votes(struct gossip *gossip, enum cause cause)
{
    struct election *election = &gossip->election;
    int64_t age_ms = since(gossip, election->start_ms);
    int64_t ballot_ms = MAX(2 * gossip->settings.node_timeout_ms, SHORTEST_BALLOT_MS);
    if (age_ms <= ballot_ms && election->votes >= roster_quorum(gossip)) {
        struct peer *myself = gossip->view.myself;
        myself->config_epoch = MAX(myself->config_epoch, election->epoch);
        claims_take_over(gossip);
        return;
    }
    /* Each master has one vote in an epoch, so after a rival's bid more waiting brings none. */
    election->is_contested |= gossip->view.current_epoch > election->epoch;
    EACH_PEER (peer, gossip)
        election->is_contested |= peer->config_epoch >= election->epoch;
    if (age_ms > 2 * ballot_ms ||
        (election->is_contested && age_ms > MIN(ballot_ms, CONTEST_MS << gossip->lost_elections))) {
        outbox_warn(gossip, "the election of epoch %" PRIu64 " brought %zu of %zu votes",
                    election->epoch, election->votes, roster_quorum(gossip));
        gossip->lost_elections += (CONTEST_MS << gossip->lost_elections) < ballot_ms;
        plan(gossip, cause);
    }
}

void election_advance(struct gossip *gossip)
{
    struct election *election = &gossip->election;
    enum cause cause = find_cause(gossip);
    if (cause == CAUSE_NONE) {
        if (election->epoch)
            outbox_note(gossip, "the election of epoch %" PRIu64 " is called off", election->epoch);
        *election = (struct election){0};
        gossip->lost_elections = 0;
        return;
    }
    if (!election->noticed_ms) {
        election->noticed_ms = gossip->time.now_ms;
        gossip->outbox.must_review = true;
    }
    if (!election->start_ms) {
        if (cause == CAUSE_RESIGNED && gossip->duty.server.is_following &&
            since(gossip, election->noticed_ms) < STREAM_END_MS)
            return;
        plan(gossip, cause);
    }
    if (election->epoch)
        await_votes(gossip, cause);
    else if (is_our_turn(gossip, cause))
        ask_for_votes(gossip, cause);
}

void election_count_vote(struct gossip *gossip, struct peer *voter, uint64_t epoch)
{
    struct election *election = &gossip->election;
    if (!election->epoch || epoch != election->epoch || !owns_slots(voter) ||
        voter->vote_epoch == epoch)
        return;
    voter->vote_epoch = epoch;
    election->votes++;
}

void election_note_rival(struct gossip *gossip, uint64_t epoch)
{
    gossip->election.is_contested |= gossip->election.epoch && epoch >= gossip->election.epoch;
}

bool election_is_urgent(const struct gossip *gossip)
{
    const struct election *election = &gossip->election;
    return election->noticed_ms && !election->epoch &&
           since(gossip, election->noticed_ms) < URGENCY_MS;
}
