#include "proxy/pubsub/lineup.h"

#include "common/clock.h"
#include "proxy/pubsub/crossing.h"

const struct inlet *lineup_find(const struct lineup *lineup, int group_id)
{
    for (size_t index = 0; index < lineup->count; index++)
        if (lineup->inlets[index]->group_id == group_id)
            return lineup->inlets[index];
    return NULL;
}

static void retire_inlet(struct inlet *inlet, bool delivers)
{
    if (delivers && inlet->post != INLET_SUCCESSOR && inlet->post != INLET_TWIN)
        inlet_flush(inlet);
    feed_retire(inlet->feed);
    inlet_free(inlet);
}

static struct inlet *take_at(struct lineup *lineup, size_t index)
{
    struct inlet *inlet = lineup->inlets[index];
    lineup->inlets[index] = lineup->inlets[--lineup->count];
    return inlet;
}

static struct inlet *take_twin(struct lineup *lineup, const struct inlet *twin)
{
    size_t index = 0;
    while (lineup->inlets[index] != twin)
        index++;
    return take_at(lineup, index);
}

void lineup_retire(struct lineup *lineup, struct inlet *inlet)
{
    retire_inlet(take_twin(lineup, inlet), false);
}

/* Returns whether it is still there. */
static bool awaits_former(struct lineup *lineup, int group_id, uint64_t mark, bool is_patient)
{
    for (size_t index = 0; index < lineup->count; index++) {
        struct inlet *inlet = lineup->inlets[index];
        if (inlet->post != INLET_FORMER || inlet->group_id != group_id)
            continue;
        if (is_patient && !feed_has_caught_up(inlet->feed, mark))
            return true;
        retire_inlet(take_at(lineup, index), true);
        break;
    }
    return false;
}

bool lineup_advance(struct lineup *lineup, uint64_t mark, bool is_patient)
{
    bool has_unfinished = false;
    for (size_t index = 0; index < lineup->count; index++) {
        struct inlet *inlet = lineup->inlets[index];
        if (inlet->post != INLET_MASTER || !inlet->successor_since)
            continue;
        /* All that it repeats was published before the commit. */
        if (!inlet->leaving_since && feed_has_caught_up(inlet->feed, mark))
            inlet->is_repeating = false;
        if (awaits_former(lineup, inlet->group_id, mark, is_patient))
            has_unfinished = true;
        else if (inlet->is_deferring)
            inlet_take_over(inlet);
    }
    return has_unfinished;
}

static struct inlet *take_inlet(struct lineup *lineup, const struct address *address)
{
    for (size_t index = 0; index < lineup->count; index++) {
        struct inlet *inlet = lineup->inlets[index];
        if (inlet->post != INLET_FORMER && inlet->post != INLET_TWIN &&
            address_equal(feed_address(inlet->feed), address))
            return take_at(lineup, index);
    }
    return NULL;
}

static struct inlet *open_inlet(struct lineup *lineup, const struct topology_group *group,
                                const struct address *address, bool is_early)
{
    struct inlet *inlet = memory_new(1, sizeof(*inlet));
    inlet->station = lineup->station;
    inlet->opened_ms = lineup->followed_ms;
    inlet->group_id = group->id;
    inlet->feed = feed_new(lineup->station->relay, address, is_early, lineup->handlers, inlet);
    inlet_sync(inlet);
    lineup->has_new_feed = true;
    return inlet;
}

/* A topology names its own side in `address`, and the other in `node`. */
static struct inlet *open_side(struct lineup *lineup, const struct topology_group *group,
                               bool is_to_node, bool is_early)
{
    const struct topology_server *master = group->servers;
    bool is_native = lineup->station->router.is_native;
    bool is_own_side = is_to_node == is_native || !topology_has_node(master);
    struct inlet *inlet =
        open_inlet(lineup, group, is_own_side ? &master->address : &master->node, is_early);
    inlet->is_to_node = is_own_side ? is_native : is_to_node;
    if (inlet->is_to_node)
        feed_expect_node(inlet->feed);
    return inlet;
}

static struct inlet *twin_of(struct lineup *lineup, const struct topology_group *group,
                             struct inlet *master)
{
    if (!crossing_needs_twin(master, lineup->station->router.topology) ||
        (!master->twin && (!topology_has_node(group->servers) || master->is_to_stock)))
        return NULL;
    if (master->twin)
        return take_twin(lineup, master->twin);
    struct inlet *twin = master->twin = open_side(lineup, group, !master->is_to_node, false);
    twin->post = INLET_TWIN;
    twin->is_deferring = true;
    twin->twin = master;
    return twin;
}

/* After a crash the feed does not wait for the promotion, so that it is in force before commands
 * arrive. */
static struct inlet *inlet_for_master(struct lineup *lineup, const struct topology_group *group)
{
    struct inlet *inlet = take_inlet(lineup, topology_master(group));
    if (!inlet && topology_has_node(group->servers))
        inlet = take_inlet(lineup, &group->servers->node);
    if (!inlet)
        inlet = open_side(lineup, group, crossing_leads_to_nodes(lineup->station->router.topology),
                          group->promoted_run[0] && lineup_find(lineup, group->id));
    inlet->was_to_stock = inlet->is_to_stock;
    inlet->is_to_stock = inlet->is_to_node && group->servers->is_stock;
    if (inlet->twin)
        inlet->twin->group_id = group->id;
    inlet->group_id = group->id;
    inlet->post = INLET_MASTER;
    inlet->leaving_since = group->failover == FAILOVER_HOLDING ? group->failover_since : 0;
    inlet->is_repeating &= inlet->successor_since || inlet->leaving_since;
    return inlet;
}

/* The other inlet of a planned failover, or NULL. */
static struct inlet *inlet_beside(struct lineup *lineup, const struct topology_group *group,
                                  const struct inlet *master)
{
    for (size_t index = 0; master->is_deferring && index < lineup->count; index++) {
        struct inlet *inlet = lineup->inlets[index];
        if (inlet->group_id == group->id && inlet->post != INLET_SUCCESSOR &&
            inlet->post != INLET_TWIN && group->failover == FAILOVER_NONE) {
            take_at(lineup, index);
            inlet->post = INLET_FORMER;
            return inlet;
        }
    }
    for (size_t index = 1; index < group->server_count; index++) {
        if (!group->servers[index].is_successor)
            continue;
        struct inlet *inlet = take_inlet(lineup, &group->servers[index].address);
        if (inlet && inlet->post == INLET_SUCCESSOR &&
            inlet->successor_since == group->failover_since)
            return inlet;
        if (inlet)
            retire_inlet(inlet, true);
        inlet = open_inlet(lineup, group, &group->servers[index].address, true);
        inlet->post = INLET_SUCCESSOR;
        inlet->successor_since = group->failover_since;
        inlet->is_repeating = inlet->is_deferring = true;
        return inlet;
    }
    return NULL;
}

struct lineup lineup_follow(struct lineup *lineup, const struct topology *topology)
{
    size_t count = topology->group_count;
    struct inlet **inlets = memory_new(3 * count, sizeof(struct inlet *));
    lineup->has_new_feed = false;
    lineup->followed_ms = clock_now_ms();
    for (size_t index = 0; index < topology->group_count; index++)
        inlets[index] = inlet_for_master(lineup, &topology->groups[index]);
    for (size_t index = 0; index < topology->group_count; index++)
        if ((inlets[count] = inlet_beside(lineup, &topology->groups[index], inlets[index])))
            count++;
    for (size_t index = 0; index < topology->group_count; index++)
        if ((inlets[count] = twin_of(lineup, &topology->groups[index], inlets[index])))
            count++;
    struct lineup left = *lineup;
    lineup->inlets = inlets;
    lineup->count = count;
    return left;
}

void lineup_clear(struct lineup *lineup, bool delivers)
{
    for (size_t index = 0; index < lineup->count; index++)
        retire_inlet(lineup->inlets[index], delivers);
    free(lineup->inlets);
    lineup->inlets = NULL;
    lineup->count = 0;
}
