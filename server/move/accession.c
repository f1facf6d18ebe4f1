#include "server/move/accession.h"

#include <stdlib.h>

#include "common/log.h"
#include "common/timer.h"
#include "server/bus/bus.h"
#include "server/gossip/orders.h"
#include "server/keys/keys.h"
#include "server/move/cession.h"
#include "server/port/port.h"
#include "server/supervisor/supervisor.h"

enum {
    EXPECTATION_MS = 10000 /* longer than a pledge and its hold */
};

enum stage {
    STAGE_NONE,
    STAGE_EXPECTING,
    STAGE_TAKEN,
};

struct accession {
    struct node *node;
    enum stage stage;
    struct pledge pledge;
    uint64_t run; /* of the server that has the keys */
    struct event *timer;
};

static void end(struct accession *accession)
{
    bool was_held = accession->stage == STAGE_TAKEN;
    accession->stage = STAGE_NONE;
    event_del(accession->timer);
    if (was_held)
        port_hold_slots(accession->node->port, NULL);
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    end(context);
}

static bool check_self(const struct accession *accession, struct error *error)
{
    const struct node *node = accession->node;
    if (node->mode == NODE_NATIVE && peer_is(node->view->myself, PEER_MASTER) &&
        node->is_server_ready && !node->view->pauses_writes &&
        supervisor_view(node->supervisor)->run == accession->run)
        return true;
    return error_set(error, "this node is not serving as a master, or is being failed over");
}

static bool check_source(const struct accession *accession, struct error *error)
{
    const struct node *node = accession->node;
    const struct pledge *pledge = &accession->pledge;
    const struct peer *source = gossip_find(node->gossip, slice_of(pledge->other.text));
    if (!source || source == node->view->myself || source->has_lost_server ||
        peer_is(source, PEER_SUSPECT | PEER_FAILED))
        return error_set(error, "this node does not know %s as another working master",
                         pledge->other.text);
    SLOT_BITMAP_EACH (slot, &pledge->slots) {
        if (node->view->owners[slot] != source)
            return error_set(error, "node %s does not own slot %u", source->id.text, slot);
        if (node->view->importing[slot])
            return error_set(error, "slot %u is importing; see redis-cli --cluster fix", slot);
    }
    return true;
}

void accession_review(struct accession *accession)
{
    bool is_master = peer_is(accession->node->view->myself, PEER_MASTER);
    if ((accession->stage == STAGE_EXPECTING && !check_self(accession, &(struct error){""})) ||
        (accession->stage == STAGE_TAKEN && !is_master))
        end(accession);
}

bool accession_expect(struct accession *accession, const struct pledge *pledge, struct slice run_id,
                      struct error *error)
{
    const struct node *node = accession->node;
    const struct server_view *server = supervisor_view(node->supervisor);
    if (accession->stage == STAGE_TAKEN || cession_pledge(node->cession) ||
        keys_is_purging(node->keys))
        return error_set(error, "this node is still busy with other slots");
    if (!slice_equal(run_id, slice_of(server->info.run_id)))
        return error_set(error, "this node's server is not the one that was given the keys");
    end(accession);
    accession->pledge = *pledge;
    accession->run = server->run;
    if (!check_self(accession, error) || !check_source(accession, error))
        return false;
    accession->stage = STAGE_EXPECTING;
    timer_start(accession->timer, EXPECTATION_MS);
    return true;
}

bool accession_take(struct accession *accession, int64_t token, uint64_t least_epoch,
                    struct error *error)
{
    struct node *node = accession->node;
    bool is_known = accession->stage != STAGE_NONE && accession->pledge.token == token;
    if (!is_known)
        return error_set(error, "the source has revoked its pledge, or this node has stopped "
                                "serving meanwhile");
    if (accession->stage == STAGE_TAKEN)
        return true;
    end(accession);
    if (!check_self(accession, error) || !check_source(accession, error))
        return false;
    accession->stage = STAGE_TAKEN;
    timer_start(accession->timer, CESSION_HOLD_MS);
    port_hold_slots(node->port, &accession->pledge.slots);
    order_seize_slots(bus_gossip(node->bus), &accession->pledge.slots, least_epoch);
    log_info("this node has taken the slots that node %s pledged to it",
             accession->pledge.other.text);
    return true;
}

void accession_revoke(struct accession *accession, int64_t token)
{
    if (accession->stage == STAGE_EXPECTING && (token == 0 || accession->pledge.token == token))
        end(accession);
}

void accession_release(struct accession *accession, int64_t token)
{
    if (accession->pledge.token == token)
        end(accession);
}

const char *accession_stage_name(const struct accession *accession)
{
    static const char *const names[] = {
        [STAGE_NONE] = NULL, [STAGE_EXPECTING] = "expecting", [STAGE_TAKEN] = "taken"};
    return names[accession->stage];
}

struct accession *accession_new(struct node *node)
{
    struct accession *accession = memory_new(1, sizeof(*accession));
    accession->node = node;
    accession->timer = memory_require(evtimer_new(node->relay->loop.base, on_timer, accession));
    return accession;
}

void accession_free(struct accession *accession)
{
    event_free(accession->timer);
    free(accession);
}
