#include "dashboard/failover/failover.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"
#include "dashboard/failover/alarms.h"
#include "dashboard/failover/sealing.h"
#include "dashboard/failover/witnesses.h"

enum {
    CALM_MS = 250,     /* between polls */
    URGENCY_DECAY = 8, /* an urgent wait grows to this share of the time that it has lasted */
    RETRY_MS = 100,    /* after the store or a seal has failed */
    ROLL_PATIENCE_MS = 1000,
    ROLL_LIFE_MS = 2500,
    FIRST_ROLL_GAP_MS = 3000,
    LAST_ROLL_GAP_MS = 24000,
};

/* One group. */
struct charge {
    struct failover *failover;
    struct group_memory memory;
    struct sealing *sealing; /* the last one */
    bool is_sealing;
    int64_t next_seal_ms;
    int64_t urgent_ms; /* since when; or 0 */
    int64_t hurried_ms;
    struct error obstacle, setback; /* see failover_detail() */
};

struct failover {
    const struct office *office;
    struct topology *topology; /* NULL before the first */
    struct charge **charges;   /* by index of group */
    struct witnesses witnesses;
    bool leads, is_editing;
    struct event *tick;
    int64_t tick_ms; /* when that is due */
    int64_t next_edit_ms;
    int64_t roll_call_ms, roll_gap_ms; /* of this term's last one; or 0 */
};

static void schedule(struct failover *failover, int64_t delay_ms)
{
    int64_t due_ms = clock_now_ms() + delay_ms;
    if (evtimer_pending(failover->tick, NULL) && failover->tick_ms <= due_ms)
        return;
    failover->tick_ms = due_ms;
    timer_start(failover->tick, delay_ms);
}

static void testify(struct failover *failover)
{
    const struct topology *topology = failover->topology;
    struct testimony testimony = {.roll_call = topology->roll_call};
    for (int takes_replicas = 0; takes_replicas <= 1; takes_replicas++) {
        for (size_t group = 0; group < topology->group_count; group++) {
            const struct group_memory *memory = &failover->charges[group]->memory;
            for (size_t i = 0; i < memory->server_count; i++) {
                if (!memory->servers[i].is_lost || (i > 0) != takes_replicas)
                    continue;
                testimony.lost = memory_resize(testimony.lost, testimony.lost_count + 1,
                                               sizeof(struct address *));
                testimony.lost[testimony.lost_count++] = &memory->servers[i].address;
            }
        }
    }
    witnesses_testify(&failover->witnesses, &testimony);
    free(testimony.lost);
}

struct situation failover_situation(struct failover *failover, size_t group)
{
    const struct poll_result *poll = &failover->witnesses.last;
    int64_t now_ms = clock_now_ms();
    struct situation situation = {
        .now_ms = now_ms,
        .down_after_ms = settings_number(failover->topology->settings, SETTING_DOWN_AFTER_MS),
        .group = health_group(failover->office->health, group),
        .memory = &failover->charges[group]->memory,
        .polled_ms = poll->asked_ms,
        .applied = poll->applied,
        .applied_present = poll->applied_present,
        .is_roll_complete = failover->roll_call_ms &&
                            poll->asked_ms - failover->roll_call_ms >= ROLL_PATIENCE_MS &&
                            now_ms - failover->roll_call_ms < ROLL_LIFE_MS};
    bool has_changed = false;
    for (size_t i = 0; i < situation.memory->server_count; i++) {
        struct server_memory *server = &situation.memory->servers[i];
        bool is_lost = situation_has_lost(&situation, i);
        has_changed |= is_lost != server->is_lost;
        server->is_lost = is_lost;
        server->votes = witnesses_votes(&failover->witnesses, &server->address, is_lost);
    }
    if (has_changed)
        testify(failover);
    return situation;
}

/* While only this dashboard has lost a master, roll calls grow rarer. */
static bool may_call_roll(struct failover *failover, int64_t now_ms)
{
    return now_ms - failover->roll_call_ms >= failover->roll_gap_ms;
}

static void call_roll(struct failover *failover, struct topology *draft)
{
    bool is_repeated = clock_now_ms() - failover->roll_call_ms < 2 * failover->roll_gap_ms;
    failover->roll_gap_ms =
        is_repeated ? MIN(2 * failover->roll_gap_ms, LAST_ROLL_GAP_MS) : FIRST_ROLL_GAP_MS;
    draft->roll_call = draft->epoch + 1;
}

/* Decides again, as time has passed. All the groups' changes share an epoch. */
static enum edit_outcome edit(void *context, struct topology *draft, struct error *error)
{
    (void)error;
    struct failover *failover = context;
    enum edit_outcome outcome = EDIT_NEEDLESS;
    for (size_t i = 0; draft->epoch == failover->topology->epoch && i < draft->group_count; i++) {
        struct situation situation = failover_situation(failover, i);
        regent_observe(&situation);
        struct decision decision = regent_decide(&situation);
        if (decision.kind == DECISION_GIVE_UP) {
            failover->charges[i]->setback = decision.reason;
            log_warning("group %d: giving up the failover: %s", situation.memory->id,
                        decision.reason.text);
        }
        if (decision.kind >= DECISION_ELECT)
            regent_apply(&situation, &decision, draft);
        else if (decision.kind == DECISION_ROLL_CALL && draft->roll_call <= draft->epoch &&
                 may_call_roll(failover, situation.now_ms))
            call_roll(failover, draft);
        else
            continue;
        outcome = EDIT_MADE;
    }
    return outcome;
}

static void on_edited(void *context, enum edit_outcome outcome, uint64_t epoch, const char *reason)
{
    (void)epoch;
    struct failover *failover = context;
    failover->is_editing = false;
    if (outcome != EDIT_MADE && outcome != EDIT_NEEDLESS) {
        log_debug("a step of a failover was not stored: %s", reason);
        failover->next_edit_ms = clock_now_ms() + RETRY_MS;
    }
    schedule(failover, outcome == EDIT_MADE ? 0 : 1);
}

static void on_sealed(void *context, const struct seal *seal)
{
    struct charge *charge = context;
    charge->is_sealing = false;
    if (seal)
        charge->memory.seal = *seal;
    else
        charge->next_seal_ms = clock_now_ms() + RETRY_MS;
    charge->urgent_ms = charge->hurried_ms = 0;
    schedule(charge->failover, 0);
}

static void drop_sealing(struct charge *charge)
{
    sealing_free(charge->sealing);
    charge->sealing = NULL;
    charge->is_sealing = false;
}

static void start_sealing(struct charge *charge, const struct situation *situation)
{
    const struct failover *failover = charge->failover;
    const struct topology_group *group = situation->group->stored;
    struct sealing_order order = {.master = *topology_master(group),
                                  .marker.epoch = group->fence,
                                  .takes_marker = situation_view(situation, 0)->takes_marker,
                                  .pauses = group->failover == FAILOVER_HOLDING,
                                  .proxies = failover->witnesses.last.proxies};
    memcpy(order.marker.cluster_id, failover->topology->cluster_id,
           sizeof(order.marker.cluster_id));
    drop_sealing(charge);
    charge->is_sealing = true;
    charge->sealing = sealing_start(store_base(failover->office->store),
                                    failover->office->authority, &order, on_sealed, charge);
}

static void carry_out(struct charge *charge, const struct situation *situation,
                      enum decision_kind kind)
{
    struct failover *failover = charge->failover;
    int64_t now_ms = situation->now_ms;
    bool edits =
        kind >= DECISION_ELECT || (kind == DECISION_ROLL_CALL && may_call_roll(failover, now_ms));
    if (kind == DECISION_SEAL && !charge->is_sealing && now_ms >= charge->next_seal_ms) {
        start_sealing(charge, situation);
    } else if (edits && !failover->is_editing && now_ms >= failover->next_edit_ms) {
        failover->is_editing = true;
        editor_submit(failover->office->editor, edit, on_edited, failover);
    }
}

static int64_t urgent_interval_ms(const struct charge *charge, int64_t now_ms)
{
    return MIN(1 + (now_ms - charge->urgent_ms) / URGENCY_DECAY, CALM_MS);
}

static enum role_regime review(void *context, size_t group)
{
    struct failover *failover = context;
    struct charge *charge = failover->charges[group];
    struct situation situation = failover_situation(failover, group);
    enum role_regime regime = regent_observe(&situation);
    struct decision decision = regent_decide(&situation);
    bool is_stuck = decision.kind == DECISION_NONE && (decision.is_down || charge->memory.lost_ms);
    error_format(&charge->obstacle, "%s", is_stuck ? decision.reason.text : "");
    if (!failover->leads)
        return regime;
    alarms_update(failover->office->chronicle, &situation, &decision);
    carry_out(charge, &situation, decision.kind);
    if (!decision.is_urgent)
        charge->urgent_ms = 0;
    else if (!charge->urgent_ms)
        charge->urgent_ms = situation.now_ms;
    if (charge->urgent_ms)
        schedule(failover, urgent_interval_ms(charge, situation.now_ms));
    return regime;
}

static void review_all(void *context)
{
    struct failover *failover = context;
    schedule(failover, CALM_MS);
    for (size_t i = 0; i < failover->topology->group_count; i++) {
        struct charge *charge = failover->charges[i];
        review(failover, i);
        int64_t now_ms = clock_now_ms();
        if (charge->urgent_ms &&
            now_ms - charge->hurried_ms >= urgent_interval_ms(charge, now_ms)) {
            charge->hurried_ms = now_ms;
            health_hurry(failover->office->health, i);
        }
    }
}

static void on_tick(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct failover *failover = context;
    bool has_replicas = false;
    for (size_t i = 0; i < failover->topology->group_count; i++)
        has_replicas |= failover->topology->groups[i].server_count > 1;
    if (failover->leads && has_replicas && !failover->witnesses.call)
        witnesses_poll(&failover->witnesses, failover->topology->roll_call);
    else
        review_all(failover);
    schedule(failover, CALM_MS);
}

static void free_charges(struct failover *failover)
{
    for (size_t i = 0; failover->topology && i < failover->topology->group_count; i++) {
        struct charge *charge = failover->charges[i];
        if (!charge)
            continue;
        sealing_free(charge->sealing);
        group_memory_clear(&charge->memory);
        free(charge);
    }
    free(failover->charges);
    topology_release(failover->topology);
}

static void follow_step(struct charge *charge, const struct topology_group *before,
                        const struct topology_group *group)
{
    bool keeps_master = address_equal(topology_master(before), topology_master(group));
    if (keeps_master && before->failover_since == group->failover_since)
        return;
    charge->urgent_ms = charge->next_seal_ms = 0;
    if (group->failover != FAILOVER_NONE)
        charge->setback.text[0] = '\0';
    /* A former master's pause ends once it has been made a replica. */
    if (keeps_master && group->failover == FAILOVER_NONE && charge->sealing) {
        sealing_unpause(charge->sealing);
        charge->is_sealing = false;
    } else {
        drop_sealing(charge);
    }
}

/* Takes the group's charge from among those of the present topology, or makes one. */
static struct charge *take_charge(struct failover *failover, const struct topology_group *group)
{
    const struct topology_group *before =
        failover->topology ? topology_find_group(failover->topology, group->id) : NULL;
    struct charge *charge;
    if (before) {
        charge = failover->charges[before - failover->topology->groups];
        failover->charges[before - failover->topology->groups] = NULL;
        follow_step(charge, before, group);
    } else {
        charge = memory_new(1, sizeof(*charge));
        charge->failover = failover;
    }
    group_memory_follow(&charge->memory, group, clock_now_ms());
    return charge;
}

void failover_set_topology(struct failover *failover, struct topology *topology)
{
    struct charge **charges = memory_new(topology->group_count, sizeof(struct charge *));
    for (size_t i = 0; i < topology->group_count; i++)
        charges[i] = take_charge(failover, &topology->groups[i]);
    if (failover->leads && failover->topology &&
        topology->roll_call > failover->topology->roll_call)
        failover->roll_call_ms = clock_now_ms();
    free_charges(failover);
    failover->charges = charges;
    failover->topology = topology_retain(topology);
    testify(failover);
    schedule(failover, 0);
}

void failover_set_leading(struct failover *failover, bool leading)
{
    failover->leads = leading;
    failover->roll_call_ms = failover->roll_gap_ms = 0;
    witnesses_forget(&failover->witnesses);
    for (size_t i = 0; failover->topology && i < failover->topology->group_count; i++) {
        drop_sealing(failover->charges[i]);
        failover->charges[i]->memory.seal.epoch = 0;
        failover->charges[i]->urgent_ms = 0;
        schedule(failover, 0);
    }
}

const char *failover_detail(const struct failover *failover, size_t group)
{
    const struct charge *charge = failover->charges[group];
    return charge->obstacle.text[0] ? charge->obstacle.text : charge->setback.text;
}

struct failover *failover_new(const struct office *office, const struct address *address)
{
    struct failover *failover = memory_new(1, sizeof(*failover));
    failover->office = office;
    failover->tick = memory_require(evtimer_new(store_base(office->store), on_tick, failover));
    witnesses_init(&failover->witnesses, office->store, address, review_all, failover);
    health_set_overseer(office->health, review, failover);
    return failover;
}

void failover_free(struct failover *failover)
{
    free_charges(failover);
    witnesses_clear(&failover->witnesses);
    event_free(failover->tick);
    free(failover);
}
