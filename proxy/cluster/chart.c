#include "proxy/cluster/chart.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"

/* A master that is to have a group. */
struct shard {
    uint16_t node; /* its index in the map */
    unsigned rank; /* its first slot; above all slots if it has none */
    int id;
};

static bool has_address(const struct cluster_node *node)
{
    return node && node->address.port != 0;
}

bool chart_can_use(const struct cluster_map *map)
{
    for (size_t index = 0; index < map->node_count; index++)
        if (map->nodes[index].slot_count > 0 && has_address(&map->nodes[index]))
            return true;
    return false;
}

/* On the bus a slot goes to the claim with the higher epoch. */
bool chart_is_behind(const struct cluster_map *map, const struct cluster_map *known)
{
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        const struct cluster_node *now = cluster_map_node(map, map->owners[slot]);
        const struct cluster_node *was = cluster_map_node(known, known->owners[slot]);
        if (was &&
            (!now || (now->config_epoch < was->config_epoch && strcmp(now->id, was->id) != 0)))
            return true;
    }
    return false;
}

/* Sets `*group` to the server's, if that is not NULL. */
static const struct topology_server *find_stored(const struct topology *stored,
                                                 const struct cluster_node *node,
                                                 const struct topology_group **group)
{
    for (size_t index = 0; index < stored->group_count; index++) {
        const struct topology_group *each = &stored->groups[index];
        for (const struct topology_server *server = each->servers;
             server < each->servers + each->server_count; server++) {
            if (strcmp(server->node_id, node->id) != 0 &&
                !address_equal(&server->node, &node->address))
                continue;
            if (group)
                *group = each;
            return server;
        }
    }
    return NULL;
}

/* Just after a manual failover, most nodes take the former master for one without slots. Returns
 * the master that it is about to follow, or CLUSTER_NO_NODE. */
static uint16_t find_successor(const struct chart_sources *sources, const struct cluster_node *node)
{
    const struct topology *previous = sources->previous;
    for (size_t index = 0; previous && index < previous->group_count; index++) {
        const struct topology_group *group = &previous->groups[index];
        if (topology_find_server(group, &node->address) == group->server_count)
            continue;
        for (size_t server = 0; server < group->server_count; server++) {
            const struct cluster_node *peer =
                cluster_map_find_at(sources->map, &group->servers[server].address);
            if (peer && peer->slot_count > 0)
                return (uint16_t)(peer - sources->map->nodes);
        }
    }
    return CLUSTER_NO_NODE;
}

/* The master of the node's group, which may be the node; CLUSTER_NO_NODE if it is left out. A
 * master without slots counts while it is well, since keys may be coming to it. */
static uint16_t head_of(const struct chart_sources *sources, uint16_t index)
{
    const struct cluster_node *node = &sources->map->nodes[index];
    if (has_address(node) && node->slot_count > 0)
        return index;
    if (!has_address(node) || node->flags & CLUSTER_FAILED)
        return CLUSTER_NO_NODE;
    if (node->flags & CLUSTER_REPLICA)
        return node->master;
    uint16_t successor = find_successor(sources, node);
    bool is_well = node->is_connected && !(node->flags & CLUSTER_SUSPECT);
    return successor == CLUSTER_NO_NODE && is_well ? index : successor;
}

static int compare_ranks(const void *left, const void *right)
{
    return (int)((const struct shard *)left)->rank - (int)((const struct shard *)right)->rank;
}

static int compare_ids(const void *left, const void *right)
{
    return ((const struct shard *)left)->id - ((const struct shard *)right)->id;
}

/* The stored group of the master, or else of another node of its group; or NULL. */
static const struct topology_group *find_stored_group(const struct chart_sources *sources,
                                                      const uint16_t *heads, uint16_t master)
{
    const struct topology_group *group = NULL;
    find_stored(sources->stored, &sources->map->nodes[master], &group);
    for (size_t node = 0; !group && node < sources->map->node_count; node++)
        if (heads[node] == master)
            find_stored(sources->stored, &sources->map->nodes[node], &group);
    return group;
}

/* An id depends on the sources alone, and not on what this proxy has seen before, so that a SCAN's
 * cursor means the same on every proxy. */
static void give_ids(const struct chart_sources *sources, const uint16_t *heads,
                     struct shard *shards, size_t count)
{
    const struct topology *stored = sources->stored;
    bool *is_taken = memory_new(stored->group_count + 1, sizeof(bool));
    int last_id = stored->last_group;
    qsort(shards, count, sizeof(*shards), compare_ranks);
    for (struct shard *shard = shards; shard < shards + count; shard++) {
        const struct topology_group *group = find_stored_group(sources, heads, shard->node);
        shard->id = group && !is_taken[group - stored->groups] ? group->id : ++last_id;
        if (group)
            is_taken[group - stored->groups] = true;
    }
    qsort(shards, count, sizeof(*shards), compare_ids);
    free(is_taken);
}

/* In order of id. The caller frees them. */
static struct shard *list_shards(const struct chart_sources *sources, const uint16_t *heads,
                                 size_t *count)
{
    const struct cluster_map *map = sources->map;
    struct shard *shards = memory_new(map->node_count, sizeof(*shards));
    for (uint16_t node = 0; node < map->node_count; node++)
        shards[node] = (struct shard){.node = node, .rank = SLOT_COUNT + node};
    for (unsigned slot = SLOT_COUNT; slot-- > 0;)
        if (map->owners[slot] != CLUSTER_NO_NODE)
            shards[map->owners[slot]].rank = slot;
    *count = 0;
    for (uint16_t node = 0; node < map->node_count; node++)
        if (heads[node] == node)
            shards[(*count)++] = shards[node];
    give_ids(sources, heads, shards, *count);
    return shards;
}

static struct topology_server describe(const struct topology *stored,
                                       const struct cluster_node *node)
{
    const struct topology_server *known = find_stored(stored, node, NULL);
    struct topology_server server = {.address = node->address,
                                     .is_stock = !known || known->is_stock};
    if (known)
        server.node = known->address;
    return server;
}

/* A slot that nobody owns goes to the first group, whose node says so. */
static void draw_groups(const struct chart_sources *sources, struct topology *chart)
{
    const struct cluster_map *map = sources->map;
    uint16_t *heads = memory_new(map->node_count, sizeof(*heads));
    uint16_t *groups = memory_new(map->node_count, sizeof(*groups));
    struct topology_server *servers = memory_new(map->node_count, sizeof(*servers));
    for (uint16_t node = 0; node < map->node_count; node++)
        heads[node] = head_of(sources, node);
    size_t shard_count;
    struct shard *shards = list_shards(sources, heads, &shard_count);
    while (chart->group_count > 0)
        free(chart->groups[--chart->group_count].servers);
    for (const struct shard *shard = shards; shard < shards + shard_count; shard++) {
        size_t count = 0;
        servers[count++] = describe(sources->stored, &map->nodes[shard->node]);
        for (uint16_t node = 0; node < map->node_count; node++)
            if (heads[node] == shard->node && node != shard->node)
                servers[count++] = describe(sources->stored, &map->nodes[node]);
        groups[shard->node] = (uint16_t)chart->group_count;
        topology_add_group(chart, shard->id, servers, count);
    }
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        chart->owners[slot] = map->owners[slot] == CLUSTER_NO_NODE ? 0 : groups[map->owners[slot]];
    free(shards);
    free(servers);
    free(groups);
    free(heads);
}

static void turn_to_nodes(struct topology_group *group)
{
    group->fence = 0;
    group->failover = FAILOVER_NONE;
    group->promoted_run[0] = '\0';
    for (struct topology_server *server = group->servers;
         server < group->servers + group->server_count; server++) {
        struct address own = server->address;
        if (topology_has_node(server))
            server->address = server->node;
        server->node = own;
        server->is_successor = false;
    }
}

static size_t count_owned(const struct topology *chart, const struct topology_move *move, int id)
{
    size_t count = 0;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        count +=
            topology_move_of(chart, slot) == move && chart->groups[chart->owners[slot]].id == id;
    return count;
}

/* The dashboard records a commit after the bus has made it. Recording it here in the same way keeps
 * a SCAN going meanwhile. */
static void foresee_commit(struct topology *chart, struct topology_move *move)
{
    uint16_t source = (uint16_t)(topology_find_group(chart, move->from) - chart->groups);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (topology_move_of(chart, slot) == move)
            chart->owners[slot] = source;
    topology_set_step(chart, move, MOVE_CLEANING);
}

/* Only the atomic moves are kept, for their copies. The nodes do the holding. */
static void draw_moves(struct topology *chart)
{
    for (size_t index = chart->move_count; index-- > 0;) {
        struct topology_move *move = &chart->moves[index];
        const struct topology_group *from = topology_find_group(chart, move->from);
        const struct topology_group *to = topology_find_group(chart, move->to);
        if (!from || !to || move->is_by_key) {
            topology_remove_move(chart, move);
            continue;
        }
        if (move->step == MOVE_HOLDING)
            move->step = MOVE_COPYING;
        bool has_left = count_owned(chart, move, move->from) == 0;
        if (has_left && (move->step == MOVE_COPYING || move->step == MOVE_UNDOING) &&
            count_owned(chart, move, move->to) > 0)
            foresee_commit(chart, move);
    }
}

/* Whether the store has the replica in sync with this very master. Both are a chart's. */
static bool is_listed(const struct topology *stored, const struct topology_server *master,
                      const struct topology_server *replica)
{
    for (const struct topology_group *group = stored->groups;
         group < stored->groups + stored->group_count; group++) {
        if (!address_equal(&group->servers->node, &master->address))
            continue;
        for (size_t place = 1; place < group->server_count; place++)
            if (address_equal(&group->servers[place].node, &replica->address))
                return group->servers[place].sync != SYNC_NONE;
    }
    return false;
}

/* The bus may promote any replica that has had its master's data, whatever a dashboard has listed,
 * so a write waits for all of those. A listed one has had it even if this proxy has seen it only
 * unlinked, as when it turns to its master's node after a switch. */
static void draw_standings(const struct chart_sources *sources, struct topology *chart)
{
    for (size_t index = 0; index < chart->group_count; index++) {
        struct topology_group *group = &chart->groups[index];
        for (size_t place = 1; place < group->server_count; place++) {
            struct topology_server *server = &group->servers[place];
            bool is_awaited = !sources->is_unsynced(sources->context, &server->address) ||
                              is_listed(sources->stored, group->servers, server);
            server->sync = is_awaited ? SYNC_WHOLE : SYNC_NONE;
        }
    }
    topology_tidy_sync(chart);
}

struct topology *chart_draw(const struct chart_sources *sources)
{
    struct topology *chart = topology_copy(sources->stored);
    if (sources->map)
        draw_groups(sources, chart);
    else
        for (size_t index = 0; index < chart->group_count; index++)
            turn_to_nodes(&chart->groups[index]);
    draw_moves(chart);
    draw_standings(sources, chart);
    topology_summarise(chart);
    return chart;
}

static bool is_same_group(const struct topology_group *left, const struct topology_group *right)
{
    bool is_same = left->id == right->id && left->server_count == right->server_count;
    for (size_t index = 0; is_same && index < left->server_count; index++)
        is_same = address_equal(&left->servers[index].address, &right->servers[index].address) &&
                  left->servers[index].sync == right->servers[index].sync;
    return is_same;
}

bool chart_is_same(const struct topology *left, const struct topology *right)
{
    bool is_same = left->epoch == right->epoch && left->group_count == right->group_count &&
                   memcmp(left->owners, right->owners, sizeof(left->owners)) == 0;
    for (size_t index = 0; is_same && index < left->group_count; index++)
        is_same = is_same_group(&left->groups[index], &right->groups[index]);
    return is_same;
}
