/* POST /api/v1/groups/ID/failover. */
#include "common/clock.h"
#include "dashboard/api/amendment.h"
#include "dashboard/api/bus_failover.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/input.h"
#include "dashboard/failover/succession.h"
#include "dashboard/membership/seat.h"

enum {
    LOOK_MS = 2,
    ANSWER_PATIENCE_MS = 1000,
    LISTING_PATIENCE_MS = 4000, /* for a silent replica to be taken off the list */
};

/* The successor's index in the situation, or 0. */
static size_t choose(const struct situation *situation, const struct failover_wish *wish,
                     enum succession_kind kind, struct error *reason)
{
    if (kind == SUCCESSION_PLANNED &&
        (!situation_is_served(situation) || !succession_has_heard(situation, 0))) {
        error_format(reason, "its master does not serve");
        return 0;
    }
    if (!wish->to.port)
        return succession_choose(situation, kind, reason);
    size_t index = topology_find_server(situation->group->stored, &wish->to);
    if (succession_admits(situation, kind, index, reason))
        return index;
    error_format(reason, "%s %s", wish->to.text, reason->text);
    return 0;
}

static bool has_same_servers(const struct topology_group *group, const struct topology_group *other)
{
    bool is_same = other && other->server_count == group->server_count;
    for (size_t i = 0; is_same && i < group->server_count; i++)
        is_same = address_equal(&group->servers[i].address, &other->servers[i].address);
    return is_same;
}

static void name_master(struct amendment *amendment, const struct address *address)
{
    json_object_set_new(amendment->answer, "master", json_string(address->text));
}

static enum edit_outcome begin(struct amendment *amendment, struct topology_group *group)
{
    const struct failover_wish *wish = amendment->exchange->state;
    const struct dashboard *dashboard = amendment->exchange->dashboard;
    const struct topology_group *known = topology_find_group(dashboard->topology, group->id);
    if (!has_same_servers(group, known))
        return amendment_refuse(amendment, HTTP_SERVUNAVAIL,
                                "group %d has just changed; try again shortly", group->id);
    struct situation situation =
        failover_situation(dashboard->failover, known - dashboard->topology->groups);
    situation.wished_ms = wish->made_ms;
    struct error reason;
    enum failover_step step = FAILOVER_HOLDING;
    size_t successor = choose(&situation, wish, SUCCESSION_PLANNED, &reason);
    if (!successor) {
        step = FAILOVER_ELECTING;
        successor = choose(&situation, wish, SUCCESSION_FORCED, &(struct error){""});
    }
    if (!successor && wish->is_forced)
        choose(&situation, wish, SUCCESSION_FORCED, &reason);
    if (!successor || (step == FAILOVER_ELECTING && !wish->is_forced))
        return amendment_refuse(
            amendment, HTTP_CONFLICT, "group %d cannot fail over: %s%s", group->id, reason.text,
            successor ? "; use --force if the writes that the replica lacks may "
                        "be lost"
                      : "");
    topology_set_failover(amendment->draft, group, step);
    group->servers[successor].is_successor = true;
    amendment->status = HTTP_ACCEPTED;
    name_master(amendment, &group->servers[successor].address);
    return amendment_made(amendment, "begins a %s failover of group %d to %s",
                          step == FAILOVER_HOLDING ? "planned" : "forced", group->id,
                          group->servers[successor].address.text);
}

static void ask_bus(struct amendment *amendment)
{
    bus_failover_start(amendment->exchange, amendment->exchange->state);
}

static enum edit_outcome fail_over(struct amendment *amendment)
{
    const struct failover_wish *wish = amendment->exchange->state;
    struct topology_group *group = amendment_find_group(amendment, wish->group);
    if (!group)
        return EDIT_REFUSED;
    size_t index = topology_find_server(group, &wish->to);
    if (wish->to.port && index == group->server_count)
        return amendment_refuse(amendment, HTTP_NOTFOUND,
                                "%s is not in group %d; name it as the status does", wish->to.text,
                                group->id);
    size_t named = topology_find_successor(group);
    if (named && (!wish->to.port || named == index)) {
        amendment->status = HTTP_ACCEPTED;
        name_master(amendment, &group->servers[named].address);
        return EDIT_NEEDLESS;
    }
    if (group->failover != FAILOVER_NONE)
        return amendment_refuse(amendment, HTTP_CONFLICT,
                                "group %d is failing over already; see the status", group->id);
    if (wish->to.port ? index == 0
                      : wish->from.port && !address_equal(&wish->from, topology_master(group))) {
        name_master(amendment, topology_master(group));
        return EDIT_NEEDLESS;
    }
    if (amendment->draft->mode == TOPOLOGY_PROXIED)
        return begin(amendment, group);
    amendment->sequel = ask_bus;
    return EDIT_NEEDLESS;
}

/* A hold must not begin on what was true a moment ago. A server may have stalled since, and writes
 * that wait for a listed one would outlast the hold. */
static void look_at_servers(struct exchange *exchange)
{
    const struct failover_wish *wish = exchange->state;
    const struct dashboard *dashboard = exchange->dashboard;
    const struct topology_group *group = topology_find_group(dashboard->topology, wish->group);
    size_t index = group ? group - dashboard->topology->groups : 0;
    struct situation situation = failover_situation(dashboard->failover, index);
    situation.wished_ms = wish->made_ms;
    bool is_waiting = false;
    for (size_t i = 0; group && i < group->server_count; i++) {
        bool stalls_writes =
            group->servers[i].sync != SYNC_NONE && succession_has_heard(&situation, 0);
        is_waiting |= !succession_has_heard(&situation, i) &&
                      (stalls_writes || situation_view(&situation, i)->answering) &&
                      situation.now_ms - wish->made_ms <
                          (stalls_writes ? LISTING_PATIENCE_MS : ANSWER_PATIENCE_MS);
    }
    if (!is_waiting) {
        amendment_submit(exchange, fail_over);
        return;
    }
    health_hurry(dashboard->health, index);
    exchange_later(exchange, LOOK_MS + (situation.now_ms - wish->made_ms) / 8, look_at_servers);
}

void handle_failover_post(struct exchange *exchange)
{
    static const char *const fields[] = {"to", "from", "force", NULL};
    struct failover_wish *wish = exchange_new_state(exchange, sizeof(*wish));
    if (!input_path_group(exchange, &wish->group) || !input_object(exchange, fields) ||
        !input_address(exchange, "to", &wish->to) || !input_address(exchange, "from", &wish->from))
        return;
    seat_name_server(exchange->dashboard->topology, &wish->to);
    seat_name_server(exchange->dashboard->topology, &wish->from);
    const json_t *force = json_object_get(exchange->body, "force");
    wish->made_ms = clock_now_ms() + 1;
    wish->is_forced = json_is_true(force);
    if (force && !json_is_boolean(force))
        exchange_fail(exchange, HTTP_BADREQUEST, "\"force\" must be true or false");
    else
        look_at_servers(exchange);
}
