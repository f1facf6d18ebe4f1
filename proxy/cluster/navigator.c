#include "proxy/cluster/navigator.h"

#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "proxy/cluster/chart.h"
#include "proxy/cluster/surveyor.h"

struct navigator {
    struct surveyor *surveyor;
    const struct lookout *lookout;
    navigator_callback *callback;
    void *context;
    struct topology *stored, *chart;
    bool awaits_map; /* `stored` tells of a commit that the map may not have yet */
};

static bool is_unsynced(void *context, const struct address *replica)
{
    return lookout_is_unsynced(((const struct navigator *)context)->lookout, replica);
}

static void log_new_masters(const struct topology *before, const struct topology *after)
{
    for (size_t index = 0; index < after->group_count; index++) {
        const struct address *master = topology_master(&after->groups[index]);
        bool is_new = true;
        for (size_t other = 0; before && is_new && other < before->group_count; other++)
            is_new = !address_equal(master, topology_master(&before->groups[other]));
        if (is_new)
            log_info("node %s is the master of group %d", master->text, after->groups[index].id);
    }
}

static void draw(struct navigator *navigator)
{
    struct chart_sources sources = {navigator->stored, surveyor_map(navigator->surveyor),
                                    navigator->chart, is_unsynced, navigator};
    navigator->awaits_map = false;
    if (!sources.map && sources.stored->group_count == 0)
        return;
    struct topology *chart = chart_draw(&sources);
    if (navigator->chart && chart_is_same(navigator->chart, chart)) {
        topology_release(chart);
        return;
    }
    log_new_masters(navigator->chart, chart);
    topology_release(navigator->chart);
    navigator->chart = chart;
    navigator->callback(navigator->context, chart);
}

static void on_surveyed(void *context, bool is_fresh)
{
    struct navigator *navigator = context;
    if (is_fresh || !navigator->awaits_map)
        draw(navigator);
}

static void give_stored_seeds(struct navigator *navigator)
{
    const struct topology *stored = navigator->stored;
    struct address *seeds = NULL;
    size_t count = 0;
    for (const struct topology_group *group = stored->groups;
         group < stored->groups + stored->group_count; group++) {
        seeds = memory_resize(seeds, count + group->server_count, sizeof(*seeds));
        for (const struct topology_server *server = group->servers;
             server < group->servers + group->server_count; server++)
            seeds[count++] = topology_has_node(server) ? server->node : server->address;
    }
    bool expects_change = false;
    for (size_t index = 0; index < stored->move_count; index++)
        expects_change |= stored->moves[index].step == MOVE_HOLDING;
    surveyor_give_seeds(navigator->surveyor, seeds, count, expects_change);
}

/* The node that has just been given slots, or NULL. */
static const struct address *find_gainer(const struct topology *before,
                                         const struct topology *after)
{
    for (size_t index = 0; before && index < after->move_count; index++) {
        const struct topology_move *move = &after->moves[index];
        if (move->step == MOVE_CLEANING && move->since > before->epoch)
            return &topology_find_group(after, move->to)->servers[0].node;
    }
    return NULL;
}

void navigator_give_topology(struct navigator *navigator, struct topology *stored)
{
    const struct address *gainer = find_gainer(navigator->stored, stored);
    topology_release(navigator->stored);
    navigator->stored = topology_retain(stored);
    if (stored->mode == TOPOLOGY_PROXIED) {
        surveyor_rest(navigator->surveyor);
        topology_release(navigator->chart);
        navigator->chart = NULL;
        navigator->awaits_map = false;
        navigator->callback(navigator->context, stored);
        return;
    }
    give_stored_seeds(navigator);
    surveyor_hurry(navigator->surveyor, gainer ? gainer : &(struct address){0});
    navigator->awaits_map |= gainer && surveyor_map(navigator->surveyor);
    if (!navigator->awaits_map || stored->switch_step != SWITCH_NONE)
        draw(navigator);
}

void navigator_hurry(struct navigator *navigator, const struct address *hint)
{
    surveyor_hurry(navigator->surveyor, hint);
}

struct navigator *navigator_new(struct event_base *base, const struct settings *settings,
                                const struct seeds *seeds, const struct lookout *lookout,
                                navigator_callback *callback, void *context, struct error *error)
{
    struct navigator *navigator = memory_new(1, sizeof(*navigator));
    *navigator = (struct navigator){.lookout = lookout, .callback = callback, .context = context};
    navigator->surveyor = surveyor_new(base, settings, on_surveyed, navigator, error);
    if (!navigator->surveyor) {
        free(navigator);
        return NULL;
    }
    if (seeds->count > 0) {
        struct address *copy = memory_new(seeds->count, sizeof(*copy));
        memcpy(copy, seeds->addresses, seeds->count * sizeof(*copy));
        navigator->stored = topology_retain(seeds->topology);
        surveyor_give_seeds(navigator->surveyor, copy, seeds->count, false);
    }
    return navigator;
}

void navigator_free(struct navigator *navigator)
{
    if (!navigator)
        return;
    surveyor_free(navigator->surveyor);
    topology_release(navigator->stored);
    topology_release(navigator->chart);
    free(navigator);
}
