#include "dashboard/switch/switcher.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"
#include "dashboard/failover/sealing.h"
#include "dashboard/failover/witnesses.h"
#include "dashboard/switch/pilot.h"
#include "dashboard/switch/table.h"

enum {
    URGENCY_DECAY = 8, /* a wait grows to this share of the time that the step has lasted */
    LONGEST_LOOK_MS = 100,
    RETRY_MS = 100, /* after the store or a seal has failed */
};

/* The sealing of one group's master. */
struct post {
    struct switcher *switcher;
    struct sealing *sealing; /* NULL unless one is under way */
    int64_t next_ms;
};

struct switcher {
    const struct office *office;
    struct witnesses witnesses;
    struct event *tick, *review;
    bool is_editing;
    int64_t next_edit_ms;
    uint64_t led_epoch; /* the last that had no switch, or whose step this leader began; or 0 */
    struct error detail;

    /* Of the step. */
    uint64_t since;
    int64_t step_ms;
    bool is_inherited;
    size_t group_count;
    struct post *posts;
    struct seal *seals;
    char *table;
};

static bool is_on_duty(const struct switcher *switcher)
{
    const struct office *office = switcher->office;
    return office->leading && office->topology && office->topology->switch_step != SWITCH_NONE;
}

static struct manoeuvre decide(const struct switcher *switcher)
{
    const struct poll_result *poll = &switcher->witnesses.last;
    return pilot_decide(&(struct passage){.now_ms = clock_now_ms(),
                                          .topology = switcher->office->topology,
                                          .groups = health_group(switcher->office->health, 0),
                                          .step_ms = switcher->step_ms,
                                          .is_inherited = switcher->is_inherited,
                                          .polled_ms = poll->asked_ms,
                                          .applied = poll->applied,
                                          .applied_present = poll->applied_present,
                                          .seals = switcher->seals});
}

/* Decides again, as time has passed. */
static enum edit_outcome edit(void *context, struct topology *draft, struct error *error)
{
    (void)error;
    struct switcher *switcher = context;
    if (!is_on_duty(switcher) || draft->epoch != switcher->office->topology->epoch)
        return EDIT_NEEDLESS;
    struct manoeuvre manoeuvre = decide(switcher);
    if (manoeuvre.kind < MANOEUVRE_PREPARE)
        return EDIT_NEEDLESS;
    pilot_apply(&manoeuvre, draft);
    switcher->led_epoch = draft->epoch;
    return EDIT_MADE;
}

static void on_edited(void *context, enum edit_outcome outcome, uint64_t epoch, const char *reason)
{
    (void)epoch;
    struct switcher *switcher = context;
    switcher->is_editing = false;
    if (outcome != EDIT_MADE && outcome != EDIT_NEEDLESS) {
        log_debug("a step of the switch was not stored: %s", reason);
        switcher->next_edit_ms = clock_now_ms() + RETRY_MS;
    }
}

static void on_sealed(void *context, const struct seal *seal)
{
    struct post *post = context;
    struct switcher *switcher = post->switcher;
    if (seal)
        switcher->seals[post - switcher->posts] = *seal;
    else
        post->next_ms = clock_now_ms() + RETRY_MS;
    sealing_free(post->sealing);
    post->sealing = NULL;
    switcher_wake(switcher);
}

static void seal_masters(struct switcher *switcher)
{
    const struct office *office = switcher->office;
    for (size_t i = 0; i < switcher->group_count; i++) {
        struct post *post = &switcher->posts[i];
        if (switcher->seals[i].epoch || post->sealing || clock_now_ms() < post->next_ms)
            continue;
        struct sealing_order order = {.master = *topology_master(&office->topology->groups[i]),
                                      .marker.epoch = switcher->since,
                                      .takes_marker =
                                          health_view(office->health, i, 0)->takes_marker,
                                      .proxies = switcher->witnesses.last.proxies};
        memcpy(order.marker.cluster_id, office->topology->cluster_id,
               sizeof(order.marker.cluster_id));
        post->switcher = switcher;
        post->sealing =
            sealing_start(store_base(office->store), office->authority, &order, on_sealed, post);
    }
}

static void review(void *context)
{
    struct switcher *switcher = context;
    const struct office *office = switcher->office;
    if (!is_on_duty(switcher))
        return;
    struct manoeuvre manoeuvre = decide(switcher);
    switcher->detail = manoeuvre.reason;
    if (manoeuvre.clearance == CLEARANCE_TABLE && !switcher->table)
        switcher->table = table_write(office->topology, health_group(office->health, 0));
    fleet_set_clearance(office->fleet, manoeuvre.clearance, switcher->table);
    if (manoeuvre.kind == MANOEUVRE_SEAL) {
        seal_masters(switcher);
    } else if (manoeuvre.kind != MANOEUVRE_WAIT && !switcher->is_editing &&
               clock_now_ms() >= switcher->next_edit_ms) {
        switcher->is_editing = true;
        editor_submit(office->editor, edit, on_edited, switcher);
    }
}

static void on_review(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    review(context);
}

/* Whether the step waits for a newer look at the group's servers. */
static bool awaits_servers(const struct switcher *switcher, size_t index)
{
    const struct role_group *group = health_group(switcher->office->health, index);
    enum switch_step step = switcher->office->topology->switch_step;
    if (step == SWITCH_HOLDING)
        return group->is_native && group->awaits_replicas && switcher->seals[index].epoch;
    for (size_t i = 0; step == SWITCH_PREPARING && i < group->stored->server_count; i++)
        if (group->members[i].view->asked_ms <= switcher->step_ms)
            return true;
    return false;
}

static void on_tick(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct switcher *switcher = context;
    const struct office *office = switcher->office;
    if (!is_on_duty(switcher))
        return;
    timer_start(switcher->tick,
                MIN(1 + (clock_now_ms() - switcher->step_ms) / URGENCY_DECAY, LONGEST_LOOK_MS));
    if (!switcher->witnesses.call)
        witnesses_poll(&switcher->witnesses, office->topology->roll_call);
    /* A hold is kept short by asking nothing that it does not wait for. */
    if (office->topology->switch_step != SWITCH_HOLDING)
        fleet_hurry(office->fleet);
    for (size_t i = 0; i < switcher->group_count; i++)
        if (awaits_servers(switcher, i))
            health_hurry(office->health, i);
    review(switcher);
}

static void drop_step(struct switcher *switcher)
{
    for (size_t i = 0; i < switcher->group_count; i++)
        sealing_free(switcher->posts[i].sealing);
    free(switcher->posts);
    free(switcher->seals);
    free(switcher->table);
    switcher->group_count = 0;
    switcher->posts = NULL;
    switcher->seals = NULL;
    switcher->table = NULL;
    switcher->detail.text[0] = '\0';
    witnesses_forget(&switcher->witnesses);
}

static void begin_step(struct switcher *switcher)
{
    const struct topology *topology = switcher->office->topology;
    drop_step(switcher);
    if (!topology || !is_on_duty(switcher))
        return;
    switcher->since = topology->switch_since;
    switcher->step_ms = clock_now_ms();
    switcher->is_inherited = !switcher->led_epoch || switcher->led_epoch + 1 != switcher->since;
    switcher->group_count = topology->group_count;
    switcher->posts = memory_new(topology->group_count, sizeof(*switcher->posts));
    switcher->seals = memory_new(topology->group_count, sizeof(*switcher->seals));
    timer_start(switcher->tick, 0);
}

void switcher_follow_topology(struct switcher *switcher)
{
    const struct topology *topology = switcher->office->topology;
    if (!is_on_duty(switcher) || topology->switch_since != switcher->since ||
        topology->group_count != switcher->group_count)
        begin_step(switcher);
    if (switcher->office->leading && topology->switch_step == SWITCH_NONE)
        switcher->led_epoch = topology->epoch;
    else if (topology->switch_step != SWITCH_NONE && topology->switch_since == topology->epoch)
        log_info("epoch %" PRIu64 ": the switch of mode is %s%s%s", topology->epoch,
                 topology_switch_name(topology->switch_step), *topology->switch_failure ? ": " : "",
                 topology->switch_failure);
}

void switcher_follow_lead(struct switcher *switcher)
{
    const struct topology *topology = switcher->office->topology;
    switcher->led_epoch = topology && topology->switch_step == SWITCH_NONE ? topology->epoch : 0;
    begin_step(switcher);
}

void switcher_wake(struct switcher *switcher)
{
    if (is_on_duty(switcher))
        event_active(switcher->review, EV_TIMEOUT, 0);
}

const char *switcher_detail(const struct switcher *switcher)
{
    return switcher->detail.text;
}

struct switcher *switcher_new(const struct office *office)
{
    struct switcher *switcher = memory_new(1, sizeof(*switcher));
    switcher->office = office;
    switcher->tick = memory_require(evtimer_new(store_base(office->store), on_tick, switcher));
    switcher->review = memory_require(evtimer_new(store_base(office->store), on_review, switcher));
    witnesses_init(&switcher->witnesses, office->store, NULL, review, switcher);
    return switcher;
}

void switcher_free(struct switcher *switcher)
{
    drop_step(switcher);
    event_free(switcher->tick);
    event_free(switcher->review);
    free(switcher);
}
