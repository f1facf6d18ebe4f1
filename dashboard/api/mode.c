/* POST /api/v1/mode. */
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/api/amendment.h"
#include "dashboard/api/handlers.h"
#include "dashboard/api/input.h"
#include "dashboard/switch/fitness.h"
#include "dashboard/switch/pilot.h"

enum {
    LOOK_MS = 2,
    PATIENCE_MS = 2000, /* for a server to answer, or for an obstacle to pass */
};

struct wish {
    int64_t made_ms;
    enum topology_mode mode;
    struct obstacles obstacles;
};

static void judge(struct wish *wish, const struct dashboard *dashboard)
{
    wish->obstacles = (struct obstacles){0};
    fitness_judge(dashboard->topology, health_group(dashboard->health, 0), clock_now_ms(),
                  &wish->obstacles);
}

static enum edit_outcome refuse(struct amendment *amendment, const struct wish *wish)
{
    const struct obstacles *obstacles = &wish->obstacles;
    json_t *reasons = memory_require(json_array());
    for (size_t i = 0; i < MIN(obstacles->count, FITNESS_REASON_LIMIT); i++)
        json_array_append_new(reasons, exchange_json_text(obstacles->reasons[i].text));
    json_object_set_new(amendment->answer, "reasons", reasons);
    const char *mode = topology_mode_name(wish->mode);
    if (obstacles->count == 1)
        return amendment_refuse(amendment, HTTP_CONFLICT, "cannot switch to %s mode: %s", mode,
                                obstacles->reasons[0].text);
    return amendment_refuse(amendment, HTTP_CONFLICT, "cannot switch to %s mode, for %zu reasons",
                            mode, obstacles->count);
}

static json_t *list_warnings(const struct topology *topology, enum topology_mode mode)
{
    json_t *warnings = memory_require(json_array());
    struct error warning;
    if (mode == TOPOLOGY_NATIVE && !fitness_can_elect(topology, &warning))
        json_array_append_new(warnings, exchange_json_text(warning.text));
    if (mode == TOPOLOGY_NATIVE && *settings_text(topology->settings, SETTING_PASSWORD))
        json_array_append_new(
            warnings, json_string("the password guards only the proxies, and in native mode the "
                                  "nodes serve anyone who reaches them; restrict their ports"));
    return warnings;
}

static enum edit_outcome begin(struct amendment *amendment)
{
    struct wish *wish = amendment->exchange->state;
    const struct dashboard *dashboard = amendment->exchange->dashboard;
    struct topology *draft = amendment->draft;
    json_object_set_new(amendment->answer, "warnings", list_warnings(draft, wish->mode));

    if (topology_switch_target(draft) == wish->mode) {
        amendment->status = draft->switch_step == SWITCH_NONE ? HTTP_OK : HTTP_ACCEPTED;
        return EDIT_NEEDLESS;
    }
    if (topology_switch_is_open(draft)) {
        topology_abandon_switch(draft, "an operator asked for the old mode again");
        amendment->status = HTTP_ACCEPTED;
        return amendment_made(amendment, "cancels the switch of mode");
    }
    if (draft->epoch != dashboard->topology->epoch || draft->switch_step != SWITCH_NONE)
        return amendment_refuse(amendment, HTTP_SERVUNAVAIL,
                                "the cluster has just changed; try again shortly");
    judge(wish, dashboard);
    if (wish->obstacles.count > 0)
        return refuse(amendment, wish);
    pilot_apply(&(struct manoeuvre){.kind = MANOEUVRE_PREPARE}, draft);
    amendment->status = HTTP_ACCEPTED;
    return amendment_made(amendment, "begins a switch to %s mode", topology_mode_name(wish->mode));
}

static bool has_heard_all(const struct dashboard *dashboard, int64_t since_ms)
{
    for (size_t i = 0; i < dashboard->topology->group_count; i++) {
        const struct role_group *group = health_group(dashboard->health, i);
        for (size_t j = 0; j < group->stored->server_count; j++) {
            const struct role_member *member = &group->members[j];
            if (member->view->asked_ms < since_ms ||
                (member->node && member->node->asked_ms < since_ms))
                return false;
        }
    }
    return true;
}

/* A switch must not begin on what was true a moment ago, nor be refused because the last one, or
 * the mirror, has not quite ended. */
static void look_at_cluster(struct exchange *exchange)
{
    struct wish *wish = exchange->state;
    const struct dashboard *dashboard = exchange->dashboard;
    const struct topology *topology = dashboard->topology;
    int64_t waited_ms = clock_now_ms() - wish->made_ms;
    bool is_waiting = waited_ms < PATIENCE_MS && topology->mode != wish->mode &&
                      !topology_switch_is_open(topology);
    if (is_waiting && topology->switch_step == SWITCH_NONE &&
        has_heard_all(dashboard, wish->made_ms)) {
        judge(wish, dashboard);
        is_waiting = wish->obstacles.count > 0 && !wish->obstacles.is_lasting;
    }
    if (!is_waiting) {
        amendment_submit(exchange, begin);
        return;
    }
    mirror_hurry(dashboard->mirror);
    for (size_t i = 0; i < topology->group_count; i++)
        health_hurry(dashboard->health, i);
    exchange_later(exchange, LOOK_MS + waited_ms / 8, look_at_cluster);
}

void handle_mode_post(struct exchange *exchange)
{
    static const char *const fields[] = {"mode", NULL};
    struct wish *wish = exchange_new_state(exchange, sizeof(*wish));
    if (!input_object(exchange, fields))
        return;
    const char *name = json_string_value(json_object_get(exchange->body, "mode"));
    wish->made_ms = clock_now_ms() + 1;
    if (name && topology_mode_parse(slice_of(name), &wish->mode))
        look_at_cluster(exchange);
    else
        exchange_fail(exchange, HTTP_BADREQUEST, "\"mode\" must be \"proxied\" or \"native\"");
}
