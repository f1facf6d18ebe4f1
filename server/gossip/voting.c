#include "server/gossip/voting.h"

#include <inttypes.h>

#include "server/gossip/claims.h"
#include "server/gossip/links.h"
#include "server/gossip/outbox.h"

static bool is_pausing(const struct gossip *gossip, const struct peer *master)
{
    return master->voted_ms &&
           since(gossip, master->voted_ms) < 2 * gossip->settings.node_timeout_ms;
}

/* NULL if there is none. */
static const char *find_objection(const struct gossip *gossip, const struct peer *candidate,
                                  const struct message *request)
{
    const struct peer *master = candidate->master;
    if (gossip->settings.is_passive)
        return "the cluster is switching modes";
    if (request->current_epoch < gossip->view.current_epoch)
        return "its epoch is over";
    if (gossip->last_vote_epoch >= request->current_epoch)
        return "this node has voted in that epoch";
    if (!master || strcmp(master->id.text, request->master.text) != 0)
        return "it is not known as a replica of that master";
    if (!peer_is(master, PEER_FAILED) && !(request->options & MESSAGE_FORCE_ACK))
        return "its master has not failed";
    /* The pause gives the last candidate time to win, which a new try of its own does not harm. */
    if (is_pausing(gossip, master) && master->voted_for != candidate)
        return "this node has just voted for another replica of that master";
    if (claims_find_newer(gossip, request->slots, request->config_epoch))
        return "some of its slots have a newer owner";
    return NULL;
}

void voting_consider(struct gossip *gossip, struct peer *candidate, const struct message *request)
{
    if (!owns_slots(gossip->view.myself))
        return;
    const char *objection = find_objection(gossip, candidate, request);
    if (objection) {
        outbox_note(gossip, "no vote for node %s in epoch %" PRIu64 ": %s", candidate->id.text,
                    request->current_epoch, objection);
        /* It learns from this whether it is behind. */
        links_send_heartbeat(gossip, candidate->outbound, MESSAGE_PING);
        return;
    }
    gossip->last_vote_epoch = request->current_epoch;
    /* Were the pause renewed, two replicas could each keep half of the voters for ever. */
    if (!is_pausing(gossip, candidate->master))
        candidate->master->voted_ms = gossip->time.now_ms;
    candidate->master->voted_for = candidate;
    gossip->outbox.must_save = true;
    outbox_send(gossip, candidate->outbound, &(struct message){.type = MESSAGE_AUTH_ACK});
    outbox_note(gossip, "voted for node %s in epoch %" PRIu64, candidate->id.text,
                request->current_epoch);
}
