#include "server/move/cession.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/log.h"
#include "common/redis/inquiry.h"
#include "common/timer.h"
#include "server/bus/bus.h"
#include "server/gossip/orders.h"
#include "server/port/port.h"
#include "server/supervisor/supervisor.h"

#define FILE_SUFFIX ".move"

enum {
    PLEDGE_MS = 5000, /* for the hold to begin */
    ASK_AGAIN_MS = 50,
    ANSWER_MS = 1000,
};

enum stage {
    STAGE_NONE,
    STAGE_PLEDGED, /* a master that has not been asked to hold yet */
    STAGE_HOLDING,
    STAGE_CEDED, /* the target may take the slots, or have taken them; always so for a replica */
};

struct cession {
    struct node *node;
    char *path;
    enum stage stage;
    struct pledge pledge;
    uint64_t run; /* of the server, when the pledge was made */
    bool is_held; /* at the port */
    bool has_warned;
    struct event *timer;
    struct inquiry *inquiry;
};

static bool is_master(const struct cession *cession)
{
    return peer_is(cession->node->view->myself, PEER_MASTER);
}

/* The first of the slots that this group still owns, or SLOT_COUNT. */
static unsigned first_kept(const struct cession *cession)
{
    const struct view *view = cession->node->view;
    SLOT_BITMAP_EACH (slot, &cession->pledge.slots)
        if (view->owners[slot] == peer_head(view->myself))
            return slot;
    return SLOT_COUNT;
}

static void hold(struct cession *cession, bool is_held)
{
    if (is_held == cession->is_held)
        return;
    cession->is_held = is_held;
    port_hold_slots(cession->node->port, is_held ? &cession->pledge.slots : NULL);
}

static void stop_asking(struct cession *cession)
{
    inquiry_free(cession->inquiry);
    cession->inquiry = NULL;
}

/* The file need not be gone for good: a pledge that comes back is only asked about again. */
static void end(struct cession *cession, const char *reason)
{
    log_info("the pledge of slots to node %s has ended: %s", cession->pledge.other.text, reason);
    cession->stage = STAGE_NONE;
    stop_asking(cession);
    event_del(cession->timer);
    unlink(cession->path);
    order_pledge_slots(cession->node->gossip, NULL);
    hold(cession, false);
}

static void warn_of_silence(struct cession *cession, const char *failure)
{
    if (!cession->is_held || cession->has_warned)
        return;
    cession->has_warned = true;
    log_warning("holding slots that node %s may have taken, until it says otherwise: %s. If it is "
                "gone for good, remove it from the cluster",
                cession->pledge.other.text, failure);
}

static void on_answer(void *context, const redisReply *reply, const char *failure)
{
    struct cession *cession = context;
    if (reply && reply->type == REDIS_REPLY_INTEGER && reply->integer == 1) {
        end(cession, "the move was not committed");
        return;
    }
    if (failure)
        warn_of_silence(cession, failure);
    stop_asking(cession);
    timer_start(cession->timer, ASK_AGAIN_MS);
}

/* A replica goes by its master, so that a target which is away leaves no pledges behind. */
static void ask(struct cession *cession)
{
    struct node *node = cession->node;
    struct peer *myself = node->view->myself;
    const struct peer *target = gossip_find(node->gossip, slice_of(cession->pledge.other.text));
    const struct peer *asked = is_master(cession) ? target : myself->master;
    struct address address;
    struct error ignored;
    stop_asking(cession);
    if (!target) {
        end(cession, "that node has been forgotten");
        return;
    }
    timer_start(cession->timer, ANSWER_MS);
    if (!asked || !address_from_parts(&address, asked->address.ip, asked->address.port, &ignored))
        return;
    cession->inquiry = inquiry_new(node->relay->loop.base, node->relay->dialer, &address, ANSWER_MS,
                                   on_answer, cession);
    inquiry_ask(cession->inquiry, "KEYWAY REVOKE %lld %s %u", (long long)cession->pledge.token,
                peer_head(myself)->id.text, first_kept(cession));
}

void cession_expire(struct cession *cession)
{
    if (cession->stage == STAGE_CEDED && !cession->inquiry)
        ask(cession);
    else if (cession->stage == STAGE_PLEDGED || cession->stage == STAGE_HOLDING)
        end(cession, "the dashboard did not go on in time");
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct cession *cession = context;
    if (cession->inquiry)
        warn_of_silence(cession, "it does not answer");
    stop_asking(cession);
    cession_expire(cession);
}

static bool is_serving(const struct node *node)
{
    return node->is_server_ready && !node->view->pauses_writes;
}

void cession_review(struct cession *cession)
{
    const struct node *node = cession->node;
    if (cession->stage == STAGE_NONE)
        return;
    if (first_kept(cession) == SLOT_COUNT) {
        end(cession, "the slots have left this group");
    } else if (cession->stage != STAGE_CEDED) {
        if (!is_master(cession) || !is_serving(node) ||
            supervisor_view(node->supervisor)->run != cession->run)
            end(cession, "this master has stopped serving");
    } else if (is_master(cession) != cession->is_held) {
        stop_asking(cession);
        timer_start(cession->timer, 0);
        hold(cession, is_master(cession));
    }
}

static bool check_slots(const struct view *view, const struct slot_bitmap *slots,
                        struct error *error)
{
    SLOT_BITMAP_EACH (slot, slots) {
        if (view->owners[slot] != peer_head(view->myself))
            return error_set(error, "this node's group does not own slot %u", slot);
        if (view->migrating[slot])
            return error_set(error, "slot %u is migrating; see redis-cli --cluster fix", slot);
    }
    return true;
}

static void enter(struct cession *cession, enum stage stage, int64_t patience_ms)
{
    cession->stage = stage;
    cession->has_warned = false;
    order_pledge_slots(cession->node->gossip, &cession->pledge.slots);
    timer_start(cession->timer, patience_ms);
}

bool cession_begin(struct cession *cession, const struct pledge *pledge, struct error *error)
{
    const struct node *node = cession->node;
    const struct peer *target = gossip_find(node->gossip, slice_of(pledge->other.text));
    /* A replica is asked after its master, which would have refused if an older one were open. */
    if (cession->stage != STAGE_NONE && is_master(cession))
        return error_set(error, "slots are still pledged to node %s", cession->pledge.other.text);
    if (!target || !peer_is(target, PEER_MASTER) || target == peer_head(node->view->myself))
        return error_set(error, "this node does not know %s as another master", pledge->other.text);
    if (is_master(cession) && !is_serving(node))
        return error_set(error, "this master is not serving, or is being failed over");
    if (!check_slots(node->view, &pledge->slots, error) ||
        !pledge_save(pledge, cession->path, error))
        return false;
    stop_asking(cession);
    cession->pledge = *pledge;
    cession->run = supervisor_view(node->supervisor)->run;
    if (is_master(cession))
        enter(cession, STAGE_PLEDGED, PLEDGE_MS);
    else
        enter(cession, STAGE_CEDED, CESSION_HOLD_MS);
    return true;
}

static bool is_at(const struct cession *cession, int64_t token, enum stage stage)
{
    return cession->stage == stage && cession->pledge.token == token;
}

bool cession_hold(struct cession *cession, int64_t token, struct error *error)
{
    if (is_at(cession, token, STAGE_PLEDGED)) {
        enter(cession, STAGE_HOLDING, CESSION_HOLD_MS);
        hold(cession, true);
    }
    return is_at(cession, token, STAGE_HOLDING) ||
           error_set(error, "the hold has expired, or this master has stopped serving");
}

bool cession_cede(struct cession *cession, int64_t token, struct error *error)
{
    if (!is_at(cession, token, STAGE_HOLDING) || !port_is_drained(cession->node->port))
        return error_set(error, "the hold has expired, or this master has stopped serving");
    if (!check_slots(cession->node->view, &cession->pledge.slots, error))
        return false;
    cession->stage = STAGE_CEDED;
    return true;
}

void cession_release(struct cession *cession, int64_t token)
{
    if (cession->stage != STAGE_NONE && cession->pledge.token == token)
        end(cession, "the dashboard has called the hold off");
}

const struct pledge *cession_pledge(const struct cession *cession)
{
    return cession->stage == STAGE_NONE ? NULL : &cession->pledge;
}

const char *cession_stage_name(const struct cession *cession)
{
    return !cession->is_held ? "pledged" : cession->stage == STAGE_CEDED ? "ceded" : "holding";
}

struct cession *cession_new(struct node *node, struct error *error)
{
    struct cession *cession = memory_new(1, sizeof(*cession));
    cession->node = node;
    cession->path = node_table_path(node, FILE_SUFFIX);
    cession->timer = memory_require(evtimer_new(node->relay->loop.base, on_timer, cession));
    if (!pledge_load(&cession->pledge, cession->path, error)) {
        cession_free(cession);
        return NULL;
    }
    if (cession->pledge.token)
        enter(cession, STAGE_CEDED, ASK_AGAIN_MS);
    return cession;
}

void cession_free(struct cession *cession)
{
    stop_asking(cession);
    event_free(cession->timer);
    free(cession->path);
    free(cession);
}
