#include "server/gossip/duty.h"

#include <sys/param.h>

#include "server/gossip/election.h"
#include "server/gossip/failure.h"
#include "server/gossip/handover.h"
#include "server/gossip/links.h"
#include "server/gossip/outbox.h"

enum {
    REPLICATION_PING_MS = 10000, /* Redis's default repl-ping-replica-period */
    FIRST_ANSWER_MS = 1000,      /* for a server that was running before this node */
    KEYWAY_HEIR_MS = 200,        /* for a Keyway replica to take over, before FAIL is sent */
    REPLICAS_WORD_MS = 2000,     /* for replicas to say what they hold */
    SHORTEST_PATIENCE_MS = 3000, /* for one of them to take over */
    REDECLARE_MS = 1000,         /* stock nodes clear a FAIL when they get a pong */
};

/* What a resigning master knows of its replicas. */
struct heirs {
    bool has_heir;    /* one that has synced, and will stand */
    bool has_unheard; /* one that may be alive, and has not spoken since */
    bool are_all_empty;
};

static bool is_working(const struct duty *duty)
{
    return duty->server.condition == CONDITION_WORKING;
}

static bool is_empty(const struct duty *duty)
{
    return is_working(duty) && !duty->server.has_keys;
}

/* An offset of 0 tells other nodes that a replica has nothing to offer. */
static void publish_offset(struct gossip *gossip)
{
    const struct duty *duty = &gossip->duty;
    struct peer *myself = gossip->view.myself;
    bool had_offset = myself->offset > 0;
    if (peer_is(myself, PEER_MASTER)) {
        myself->offset = duty->server.offset;
        return;
    }
    myself->offset = duty->is_synced && is_working(duty) ? MAX(duty->server.offset, 1) : 0;
    gossip->owes_announcement |= had_offset != (myself->offset > 0);
}

void duty_take_report(struct gossip *gossip, const struct server_report *report)
{
    struct duty *duty = &gossip->duty;
    if (report->run != duty->server.run)
        duty->is_synced = false;
    gossip->outbox.must_review |=
        report->run != duty->server.run || report->condition != duty->server.condition;
    duty->server = *report;
    if (report->is_old_master)
        duty->trusted_run = report->run;
    if (is_working(duty) && report->run == duty->trusted_run && !duty->lost_ms)
        duty->has_best_disk = report->logs_writes && report->online_replicas == 0;
    if (report->is_following && gossip->view.myself->master) {
        duty->is_synced = true;
        duty->has_foreign_keys = false;
        duty->master_heard_ms = report->master_heard_ms;
    }
    publish_offset(gossip);
}

void duty_trust_server(struct gossip *gossip)
{
    struct duty *duty = &gossip->duty;
    duty->trusted_run = duty->server.run;
    duty->lost_ms = duty->resigned_ms = duty->declared_ms = 0;
    duty->is_synced = duty->has_foreign_keys = duty->has_warned = false;
    gossip->outbox.must_review = true;
    publish_offset(gossip);
}

void duty_doubt_server(struct gossip *gossip)
{
    gossip->duty.trusted_run = 0;
}

void duty_note_demotion(struct gossip *gossip, bool is_same_group)
{
    struct duty *duty = &gossip->duty;
    duty->trusted_run = 0;
    duty->lost_ms = duty->resigned_ms = duty->declared_ms = 0;
    duty->server.is_following = false;
    duty->is_synced &= is_same_group;
    duty->has_foreign_keys |= !is_same_group;
    publish_offset(gossip);
}

unsigned duty_flags(const struct gossip *gossip)
{
    const struct duty *duty = &gossip->duty;
    return (duty->resigned_ms ? PEER_FAILED : 0) |
           (is_empty(duty) || duty->has_foreign_keys ? PEER_SUSPECT : 0);
}

void duty_read_flags(struct peer *sender, unsigned flags)
{
    sender->has_lost_server = flags & PEER_FAILED;
    sender->has_no_keys = flags & PEER_SUSPECT;
}

static bool is_fresh(const struct gossip *gossip)
{
    const struct gossip_settings *settings = &gossip->settings;
    /* The master was silent for the node timeout before anyone could call it failed. */
    int64_t limit_ms =
        REPLICATION_PING_MS + settings->node_timeout_ms * (settings->validity_factor + 1);
    return gossip->duty.is_synced && (settings->validity_factor == 0 ||
                                      since(gossip, gossip->duty.master_heard_ms) <= limit_ms);
}

bool duty_may_succeed_failed(const struct gossip *gossip)
{
    const struct duty *duty = &gossip->duty;
    return is_fresh(gossip) || (gossip->settings.validity_factor == 0 && duty->server.has_keys &&
                                !duty->has_foreign_keys);
}

bool duty_may_succeed_resigned(const struct gossip *gossip)
{
    const struct duty *duty = &gossip->duty;
    /* However old its keys are, they are better than none. */
    return is_fresh(gossip) || (gossip->view.myself->master->has_no_keys && duty->server.has_keys &&
                                !duty->has_foreign_keys);
}

static struct heirs survey_heirs(const struct gossip *gossip)
{
    struct heirs heirs = {.are_all_empty = true};
    EACH_REPLICA (replica, gossip->view.myself) {
        bool is_alive = !peer_is(replica, PEER_SUSPECT | PEER_FAILED | PEER_NO_ADDRESS);
        bool has_spoken = replica->pong_received_ms >= gossip->duty.lost_ms &&
                          replica->heard_ms >= gossip->duty.lost_ms;
        heirs.has_unheard |= is_alive && !has_spoken;
        heirs.has_heir |=
            is_alive && has_spoken && replica->offset > 0 && !peer_is(replica, PEER_NO_FAILOVER);
        heirs.are_all_empty &= has_spoken && replica->has_no_keys;
    }
    return heirs;
}

static bool prefers_own_disk(const struct duty *duty)
{
    return duty->trusted_run != 0 && duty->has_best_disk;
}

static bool may_resume(const struct gossip *gossip, struct heirs heirs)
{
    const struct duty *duty = &gossip->duty;
    if (!is_working(duty))
        return false;
    if (is_empty(duty) && duty->server.run != duty->trusted_run && !heirs.are_all_empty)
        return false;
    if (!duty->resigned_ms && prefers_own_disk(duty))
        return true;
    int64_t waited_ms = since(gossip, MAX(duty->lost_ms, duty->resigned_ms));
    if (heirs.has_heir)
        return waited_ms > MAX(gossip->settings.node_timeout_ms, SHORTEST_PATIENCE_MS);
    return !heirs.has_unheard || waited_ms > REPLICAS_WORD_MS;
}

static bool should_resign(const struct gossip *gossip)
{
    const struct duty *duty = &gossip->duty;
    int64_t lost_for_ms = since(gossip, duty->lost_ms);
    if (duty->server.condition != CONDITION_STARTING)
        return true;
    if (!owns_slots(gossip->view.myself) || prefers_own_disk(duty))
        return lost_for_ms > gossip->settings.node_timeout_ms;
    return duty->server.run != 0 || lost_for_ms > FIRST_ANSWER_MS;
}

/* FAIL takes the whole cluster down until a replica has won, and stock nodes keep it for twice the
 * node timeout. So a server that has nobody to replace it is given time to come back. */
static bool should_declare(const struct gossip *gossip, struct heirs heirs)
{
    const struct duty *duty = &gossip->duty;
    if (duty->declared_ms)
        return owns_slots(gossip->view.myself) && since(gossip, duty->declared_ms) >= REDECLARE_MS;
    if (heirs.has_heir || is_empty(duty))
        return since(gossip, duty->resigned_ms) >=
               (heirs.has_heir ? KEYWAY_HEIR_MS : REPLICAS_WORD_MS);
    return duty->server.condition == CONDITION_UNRESPONSIVE ||
           since(gossip, duty->lost_ms) > gossip->settings.node_timeout_ms;
}

static void ping_replicas(struct gossip *gossip)
{
    EACH_REPLICA (replica, gossip->view.myself)
        links_send_heartbeat(gossip, replica->outbound, MESSAGE_PING);
}

static void resign(struct gossip *gossip)
{
    gossip->duty.resigned_ms = gossip->time.now_ms;
    handover_end(gossip);
    if (owns_slots(gossip->view.myself) && gossip->view.myself->first_replica)
        outbox_warn(gossip, "this master's server is not fit to serve; asking its replicas to "
                            "take over");
}

static void declare(struct gossip *gossip)
{
    struct duty *duty = &gossip->duty;
    duty->declared_ms = gossip->time.now_ms;
    failure_declare(gossip, gossip->view.myself);
    if (!is_empty(duty) || duty->has_warned || since(gossip, duty->lost_ms) < REPLICAS_WORD_MS)
        return;
    duty->has_warned = true;
    outbox_warn(gossip, "this master's server has come back empty, and will not serve while a "
                        "replica may hold its data. Send that replica CLUSTER FAILOVER FORCE; or "
                        "to give the data up, CLUSTER FORGET it here");
}

static void resume(struct gossip *gossip)
{
    gossip->owes_announcement |= gossip->duty.resigned_ms != 0;
    if (owns_slots(gossip->view.myself))
        outbox_note(gossip, "this node's server serves as master, as no replica has more to offer");
    duty_trust_server(gossip);
}

/* A node without slots has nothing to protect. It only lets others know of a lasting failure. */
static void advance_without_slots(struct gossip *gossip)
{
    struct duty *duty = &gossip->duty;
    if (is_working(duty)) {
        gossip->owes_announcement |= duty->resigned_ms != 0;
        duty->lost_ms = duty->resigned_ms = duty->declared_ms = 0;
        if (peer_is(gossip->view.myself, PEER_MASTER) && duty->trusted_run != duty->server.run)
            duty_trust_server(gossip);
        return;
    }
    if (!duty->lost_ms)
        duty->lost_ms = gossip->time.now_ms;
    if (!duty->resigned_ms && !gossip->settings.is_passive && should_resign(gossip)) {
        resign(gossip);
        declare(gossip);
    }
}

void duty_advance(struct gossip *gossip, bool is_tick)
{
    struct duty *duty = &gossip->duty;
    if (!owns_slots(gossip->view.myself)) {
        advance_without_slots(gossip);
        return;
    }
    if (!duty->resigned_ms && is_working(duty) && duty->server.run == duty->trusted_run) {
        gossip->outbox.must_review |= duty->lost_ms != 0;
        duty->lost_ms = 0;
        return;
    }
    bool has_news = !duty->lost_ms;
    if (has_news) {
        duty->lost_ms = gossip->time.now_ms;
        gossip->outbox.must_review = true;
    }
    if (gossip->settings.is_passive)
        return;

    struct heirs heirs = survey_heirs(gossip);
    if (may_resume(gossip, heirs)) {
        resume(gossip);
        return;
    }
    if (!duty->resigned_ms && should_resign(gossip)) {
        resign(gossip);
        has_news = true;
    }
    if (has_news || is_tick)
        ping_replicas(gossip);
    if (duty->resigned_ms && should_declare(gossip, heirs))
        declare(gossip);
}

struct gossip_duty gossip_duty(const struct gossip *gossip)
{
    const struct duty *duty = &gossip->duty;
    const struct peer *myself = gossip->view.myself;
    struct gossip_duty result = {.is_urgent =
                                     gossip->handover.end_ms || election_is_urgent(gossip)};
    if (peer_is(myself, PEER_MASTER)) {
        if (!duty->lost_ms && duty->server.run == duty->trusted_run && is_working(duty))
            result.role = DUTY_MASTER;
    } else if (myself->master && *myself->master->address.ip) {
        result.role = DUTY_REPLICA;
        result.master = myself->master->address;
    }
    return result;
}
