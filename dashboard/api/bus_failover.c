#include "dashboard/api/bus_failover.h"

#include "common/clock.h"
#include "common/log.h"
#include "dashboard/membership/mission.h"
#include "dashboard/membership/relief.h"

enum {
    LOOK_MS = 10,
    MIRROR_PATIENCE_MS = 4000,
};

struct change {
    struct exchange *exchange;
    struct topology *topology; /* at the start */
    const struct topology_group *group;
    size_t successor;
    bool is_planned, may_force;
    bool has_paused_mirror;
    int64_t deadline_ms;
};

/* The best replica that may take over, or 0. A forced one need only answer. */
static size_t choose(const struct dashboard *dashboard, const struct topology_group *group,
                     const struct address *wanted, bool is_forced, struct error *reason)
{
    size_t index = group - dashboard->topology->groups, best = 0;
    int64_t best_offset = -1;
    error_format(reason, "it has no replica");
    if (!is_forced && health_verdict(dashboard->health, index, 0).state != SERVER_UP) {
        error_format(reason, "its master does not serve");
        return 0;
    }
    for (size_t i = 1; i < group->server_count; i++) {
        const struct server_view *view = health_view(dashboard->health, index, i);
        struct role_verdict verdict = health_verdict(dashboard->health, index, i);
        if (wanted->port && !address_equal(wanted, &group->servers[i].address))
            continue;
        if (is_forced ? !view->answering || view->info.loading : verdict.state != SERVER_UP) {
            error_format(reason, "%s is %s: %s", group->servers[i].address.text,
                         roles_state_name(verdict.state), verdict.detail.text);
        } else if (view->info.offset > best_offset) {
            best = i;
            best_offset = view->info.offset;
        }
    }
    return best;
}

static void resume_mirror(struct change *change)
{
    if (change->has_paused_mirror)
        mirror_resume(change->exchange->dashboard->mirror);
    change->has_paused_mirror = false;
}

static void await_mirror(struct exchange *exchange)
{
    const struct change *change = exchange->state;
    const struct dashboard *dashboard = exchange->dashboard;
    const struct address *heir = &change->group->servers[change->successor].address;
    const struct topology_group *now = topology_find_group(dashboard->topology, change->group->id);
    if (now && address_equal(topology_master(now), heir)) {
        exchange_reply(exchange, HTTP_ACCEPTED,
                       json_pack("{ss sI}", "master", heir->text, "epoch",
                                 (json_int_t)dashboard->topology->epoch));
    } else if (clock_now_ms() >= change->deadline_ms) {
        exchange_fail(exchange, HTTP_CONFLICT,
                      "%s has taken over, but the status does not show that yet; see the status",
                      heir->text);
    } else {
        mirror_hurry(dashboard->mirror);
        exchange_later(exchange, LOOK_MS, await_mirror);
    }
}

static bool relieve(void *context, const struct halt *halt, struct error *error)
{
    const struct change *change = context;
    /* The master may have stalled since it was last seen. */
    return (change->is_planned &&
            relief_run(change->group, change->successor, false, halt, error)) ||
           (change->may_force && relief_run(change->group, change->successor, true, halt, error));
}

static void on_relieved(void *context, const char *failure)
{
    struct change *change = context;
    resume_mirror(change);
    change->deadline_ms = clock_now_ms() + MIRROR_PATIENCE_MS;
    if (failure)
        exchange_fail(change->exchange, HTTP_CONFLICT, "group %d did not fail over: %s",
                      change->group->id, failure);
    else
        await_mirror(change->exchange);
}

static void end_change(void *context)
{
    struct change *change = context;
    resume_mirror(change);
    topology_release(change->topology);
}

void bus_failover_start(struct exchange *exchange, const struct failover_wish *wish)
{
    const struct dashboard *dashboard = exchange->dashboard;
    const struct topology_group *group = topology_find_group(dashboard->topology, wish->group);
    if (!group) {
        exchange_fail(exchange, HTTP_SERVUNAVAIL, "group %d has just changed; try again shortly",
                      wish->group);
        return;
    }
    struct error reason, forced_reason;
    size_t planned = choose(dashboard, group, &wish->to, false, &reason);
    size_t successor =
        planned ? planned : choose(dashboard, group, &wish->to, true, &forced_reason);
    if (!planned && (!successor || !wish->is_forced)) {
        exchange_fail(exchange, HTTP_CONFLICT, "group %d cannot fail over: %s%s", group->id,
                      wish->is_forced ? forced_reason.text : reason.text,
                      successor ? "; use --force if the writes that the replica lacks may be lost"
                                : "");
        return;
    }
    struct change *change = exchange_new_state(exchange, sizeof(*change));
    /* A group without slots has two masters for a moment, which would count as two groups. */
    *change = (struct change){.exchange = exchange,
                              .topology = topology_retain(dashboard->topology),
                              .group = group,
                              .successor = successor,
                              .is_planned = planned,
                              .may_force = wish->is_forced,
                              .has_paused_mirror = !group->has_slots};
    if (change->has_paused_mirror)
        mirror_pause(dashboard->mirror);
    exchange_own(exchange, change, end_change);
    log_info("asking the bus for a %s failover of group %d to %s", planned ? "planned" : "forced",
             group->id, group->servers[successor].address.text);
    exchange_own(exchange,
                 mission_start(store_base(dashboard->store), relieve, on_relieved, change),
                 mission_free);
}
