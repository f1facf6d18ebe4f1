#include "dashboard/mirror/reflection.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"

/* A node of the map. */
struct place {
    bool is_listed; /* it is to be in the topology */
    struct topology_server server;
    const struct topology_group *former; /* the group that it was in; or NULL */
    size_t former_index;
    /* It says itself that it is a master with no slots, as one that was replaced never does. */
    bool is_empty_master;
    int leads; /* the id of the group whose master it is to be; or 0 */
    int group;
};

struct seating {
    const struct topology *before;
    const struct cluster_map *map;
    struct place *places; /* in the map's order */
    int last_group;
};

static void find_former_places(const struct seating *seating)
{
    for (size_t i = 0; i < seating->before->group_count; i++) {
        const struct topology_group *group = &seating->before->groups[i];
        for (size_t j = 0; j < group->server_count; j++) {
            const struct topology_server *server = &group->servers[j];
            const struct cluster_node *node =
                *server->node_id ? cluster_map_find(seating->map, server->node_id)
                                 : cluster_map_find_at(seating->map, &server->node);
            if (node)
                seating->places[node - seating->map->nodes] = (struct place){
                    .is_listed = true, .server = *server, .former = group, .former_index = j};
        }
    }
}

static void identify(struct place *place, const struct cluster_node *node,
                     const struct node_source *source)
{
    memcpy(place->server.node_id, node->id, sizeof(node->id));
    const struct node_view *view = consensus_hear(source, node);
    if (!view)
        return;
    const struct cluster_node *myself = &view->map->nodes[view->map->myself];
    place->is_listed = true;
    place->is_empty_master = myself->flags & CLUSTER_MASTER && myself->slot_count == 0;
    place->server.address = view->status.server;
    place->server.node = node->address;
    place->server.is_stock = view->is_stock;
}

/* A node that was wiped comes back under a new id, while the bus still has the old one. */
static void drop_doubles(const struct seating *seating, const struct node_source *source)
{
    const struct cluster_node *nodes = seating->map->nodes;
    for (size_t i = 0; i < seating->map->node_count; i++) {
        for (size_t j = 0; seating->places[i].is_listed && j < i; j++) {
            struct place *one = &seating->places[i], *other = &seating->places[j];
            if (!other->is_listed ||
                (!address_equal(&one->server.address, &other->server.address) &&
                 !address_equal(&one->server.node, &other->server.node)))
                continue;
            bool is_better = nodes[i].slot_count != nodes[j].slot_count
                                 ? nodes[i].slot_count > nodes[j].slot_count
                                 : consensus_hear(source, &nodes[i]) != NULL;
            (is_better ? other : one)->is_listed = false;
        }
    }
}

static bool is_free_master(const struct seating *seating, size_t index)
{
    const struct place *place = &seating->places[index];
    return place->is_listed && !place->leads && seating->map->nodes[index].flags & CLUSTER_MASTER;
}

static bool is_true_master(const struct seating *seating, size_t index)
{
    return seating->map->nodes[index].slot_count > 0 || seating->places[index].is_empty_master;
}

static struct place *find_leader(const struct seating *seating, int id)
{
    for (size_t i = 0; i < seating->map->node_count; i++)
        if (seating->places[i].leads == id)
            return &seating->places[i];
    return NULL;
}

/* The master with no group yet that has most of this group's slots; or NULL. */
static struct place *find_heir(const struct seating *seating, size_t group)
{
    unsigned *shares = memory_new(seating->map->node_count, sizeof(*shares)), most = 0;
    struct place *heir = NULL;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        uint16_t owner = seating->map->owners[slot];
        if (seating->before->owners[slot] == group && owner != CLUSTER_NO_NODE &&
            is_free_master(seating, owner) && ++shares[owner] > most) {
            most = shares[owner];
            heir = &seating->places[owner];
        }
    }
    free(shares);
    return heir;
}

static void appoint_masters(struct seating *seating)
{
    struct place *places = seating->places;
    size_t count = seating->map->node_count;
    for (size_t i = 0; i < count; i++)
        if (is_free_master(seating, i) && places[i].former && places[i].former_index == 0 &&
            seating->map->nodes[i].slot_count > 0)
            places[i].leads = places[i].former->id;
    /* So does one that gave its slots away, unless it was to one of its own replicas. */
    for (size_t i = 0; i < seating->before->group_count; i++) {
        const struct topology_group *group = &seating->before->groups[i];
        if (find_leader(seating, group->id))
            continue;
        struct place *heir = find_heir(seating, i), *stayer = NULL;
        for (size_t j = 0; j < count; j++)
            if (is_free_master(seating, j) && places[j].former == group &&
                places[j].former_index == 0 && places[j].is_empty_master)
                stayer = &places[j];
        if (stayer && !(heir && heir->former == group))
            stayer->leads = group->id;
        else if (heir)
            heir->leads = group->id;
    }
    for (int takes_any = 0; takes_any <= 1; takes_any++)
        for (size_t i = 0; i < count; i++)
            if (is_free_master(seating, i) && places[i].former &&
                (takes_any || is_true_master(seating, i)) &&
                !find_leader(seating, places[i].former->id))
                places[i].leads = places[i].former->id;
    for (size_t i = 0; i < count; i++)
        if (is_free_master(seating, i) && is_true_master(seating, i))
            places[i].leads = ++seating->last_group;
}

/* A replica's master may have become a replica, or have been replaced, without its knowing yet. */
static int find_group(const struct seating *seating, uint16_t index)
{
    const struct topology_group *former = seating->places[index].former;
    for (size_t hops = 0; index != CLUSTER_NO_NODE && hops < seating->map->node_count; hops++) {
        const struct place *place = &seating->places[index];
        if (place->leads)
            return place->leads;
        index = seating->map->nodes[index].master;
        if (index == CLUSTER_NO_NODE && place->former)
            former = place->former;
    }
    return former && find_leader(seating, former->id) ? former->id : 0;
}

/* Those that stay keep their order, so that nothing changes unless the bus has. */
static void fill_group(const struct seating *seating, struct topology_group *group)
{
    const struct place *master = find_leader(seating, group->id);
    const struct topology_group *former = topology_find_group(seating->before, group->id);
    size_t room = former ? former->server_count : 0, count = 0;
    const struct place **order =
        memory_new(room + seating->map->node_count + 1, sizeof(struct place *));
    for (size_t i = 0, end = room; i < seating->map->node_count; i++) {
        const struct place *place = &seating->places[i];
        if (place->is_listed && place->group == group->id && place != master)
            order[former && place->former == former ? place->former_index : end++] = place;
    }
    free(group->servers);
    group->servers = memory_new(seating->map->node_count, sizeof(*group->servers));
    group->servers[count++] = master->server;
    bool keeps_master = master->former == former && master->former_index == 0;
    for (size_t i = 0; i < room + seating->map->node_count; i++) {
        if (!order[i])
            continue;
        group->servers[count] = order[i]->server;
        if (!keeps_master || order[i]->former != former)
            group->servers[count].sync = SYNC_NONE;
        count++;
    }
    group->servers[0].sync = SYNC_NONE;
    group->server_count = count;
    group->servers = memory_resize(group->servers, count, sizeof(*group->servers));
    if (!keeps_master)
        group->promoted_run[0] = '\0';
    free(order);
}

static void give_slots(const struct seating *seating, struct topology *draft)
{
    uint16_t *groups = memory_new(seating->map->node_count, sizeof(*groups));
    uint16_t haven = TOPOLOGY_NO_OWNER; /* for the slots of a group that has gone */
    for (size_t i = 0; i < seating->map->node_count; i++) {
        const struct topology_group *group = topology_find_group(draft, seating->places[i].leads);
        groups[i] = group ? (uint16_t)(group - draft->groups) : TOPOLOGY_NO_OWNER;
        haven = MIN(haven, groups[i]);
    }
    bool *stays = memory_new(draft->group_count, sizeof(*stays));
    for (size_t i = 0; i < draft->group_count; i++)
        stays[i] = find_leader(seating, draft->groups[i].id);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        uint16_t owner = seating->map->owners[slot];
        if (topology_move_of(draft, slot))
            continue;
        if (owner != CLUSTER_NO_NODE && groups[owner] != TOPOLOGY_NO_OWNER)
            draft->owners[slot] = groups[owner];
        else if (!stays[draft->owners[slot]])
            draft->owners[slot] = haven;
    }
    free(stays);
    free(groups);
}

static void reseat(const struct seating *seating, struct topology *draft)
{
    for (size_t i = 0; i < seating->map->node_count; i++)
        seating->places[i].group = find_group(seating, (uint16_t)i);
    while (draft->last_group < seating->last_group)
        topology_add_group(draft, draft->last_group + 1, NULL, 0);
    for (size_t i = draft->move_count; i-- > 0;)
        if (!find_leader(seating, draft->moves[i].from) ||
            !find_leader(seating, draft->moves[i].to))
            topology_remove_move(draft, &draft->moves[i]);
    give_slots(seating, draft);
    for (size_t i = draft->group_count; i-- > 0;) {
        if (find_leader(seating, draft->groups[i].id))
            fill_group(seating, &draft->groups[i]);
        else
            topology_remove_group(draft, &draft->groups[i]);
    }
    topology_summarise(draft);
}

static bool is_same_server(const struct topology_server *one, const struct topology_server *other)
{
    return address_equal(&one->address, &other->address) &&
           address_equal(&one->node, &other->node) && strcmp(one->node_id, other->node_id) == 0;
}

static enum reflection_change compare_group(const struct topology_group *before,
                                            const struct topology_group *after)
{
    if (!before)
        return after->has_slots || after->server_count > 1 ? REFLECTED_SERVERS
                                                           : REFLECTED_EMPTY_GROUP;
    if (!is_same_server(&before->servers[0], &after->servers[0]))
        return REFLECTED_MASTER;
    bool is_same = before->server_count == after->server_count;
    for (size_t i = 1; is_same && i < after->server_count; i++)
        is_same = is_same_server(&before->servers[i], &after->servers[i]);
    return is_same ? REFLECTED_NOTHING : REFLECTED_SERVERS;
}

static enum reflection_change compare(const struct topology *before, const struct topology *after)
{
    enum reflection_change change = REFLECTED_NOTHING;
    for (size_t i = 0; i < before->group_count; i++)
        if (!topology_find_group(after, before->groups[i].id))
            change = REFLECTED_SERVERS;
    for (size_t i = 0; i < after->group_count; i++) {
        enum reflection_change own =
            compare_group(topology_find_group(before, after->groups[i].id), &after->groups[i]);
        change = MAX(change, own);
    }
    for (unsigned slot = 0; change < REFLECTED_SLOTS && slot < SLOT_COUNT; slot++)
        if (before->groups[before->owners[slot]].id != after->groups[after->owners[slot]].id)
            change = REFLECTED_SLOTS;
    return change;
}

enum reflection_change reflection_apply(struct topology *draft, const struct cluster_map *map,
                                        const struct node_source *source)
{
    struct topology *before = topology_copy(draft);
    struct seating seating = {before, map, memory_new(map->node_count, sizeof(struct place)),
                              draft->last_group};
    find_former_places(&seating);
    for (size_t i = 0; i < map->node_count; i++)
        identify(&seating.places[i], &map->nodes[i], source);
    drop_doubles(&seating, source);
    appoint_masters(&seating);
    bool has_master = false;
    for (size_t i = 0; i < map->node_count; i++)
        has_master |= seating.places[i].leads != 0;
    if (has_master)
        reseat(&seating, draft);
    enum reflection_change change = compare(before, draft);
    free(seating.places);
    topology_release(before);
    return change;
}
