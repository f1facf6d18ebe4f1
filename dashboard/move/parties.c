#include "dashboard/move/parties.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"

#define MIGRATION_SETTING "cluster-allow-replica-migration"

enum {
    NEWS_PATIENCE_MS = 2000,
    POLL_MS = 5,
};

static bool open_party(struct party *party, const struct topology_group *group,
                       struct liaison *liaison, struct error *error)
{
    const struct address *address = &group->servers[0].node;
    party->node = liaison_connect(liaison, address, LIAISON_FIRST, error);
    party->map = party->node ? envoy_read_map(party->node, error) : NULL;
    if (!party->map)
        return false;
    party->id = envoy_speaker(party->map)->id;
    return envoy_speaker(party->map)->flags & CLUSTER_MASTER ||
           error_set(error, "node %s is no longer the master of group %d", address->text,
                     group->id);
}

bool parties_open(struct parties *parties, struct errand *errand, struct liaison *liaison,
                  struct error *error)
{
    const struct topology *topology = errand->topology;
    const struct topology_group *target = errand->parts[0].target;
    *parties = (struct parties){
        .errand = errand, .others = memory_new(topology->group_count, sizeof(struct channel *))};
    if (!open_party(&parties->source, errand->source, liaison, error) ||
        !open_party(&parties->target, target, liaison, error))
        return false;
    const struct cluster_node *known = cluster_map_find(parties->source.map, parties->target.id);
    if (!known || !known->address.port)
        return error_set(error, "the master of group %d does not know that of group %d yet",
                         errand->source->id, target->id);
    parties->destination = known->address;
    parties->slots_left = envoy_speaker(parties->source.map)->slot_count;
    for (const struct topology_group *group = topology->groups;
         group < topology->groups + topology->group_count; group++) {
        struct channel *other = group == errand->source || group == target
                                    ? NULL
                                    : envoy_open(&group->servers[0].node, &errand->halt, error);
        if (other)
            parties->others[parties->other_count++] = other;
    }
    return true;
}

void parties_close(struct parties *parties)
{
    channel_free(parties->source.node);
    channel_free(parties->target.node);
    cluster_map_free(parties->source.map);
    cluster_map_free(parties->target.map);
    for (size_t i = 0; i < parties->other_count; i++)
        channel_free(parties->others[i]);
    free(parties->others);
}

static bool has_open(const struct cluster_map *map, unsigned slot)
{
    for (size_t i = 0; i < map->open_count; i++)
        if (map->open[i].slot == slot)
            return true;
    return false;
}

bool parties_have_open(const struct parties *parties, unsigned slot)
{
    return has_open(parties->source.map, slot) || has_open(parties->target.map, slot);
}

static bool name_owner(const struct parties *parties, struct channel *node, unsigned slot,
                       struct error *error)
{
    return envoy_tell(node, NULL, error, "CLUSTER SETSLOT %u NODE %s", slot, parties->target.id);
}

/* The others would hear by the bus, unless the target's new epoch turns out not to be the highest.
 * A source that has become a replica meanwhile refuses, and rightly. */
static bool tell_masters(const struct parties *parties, unsigned slot, struct error *error)
{
    if (!name_owner(parties, parties->target.node, slot, error) ||
        (!name_owner(parties, parties->source.node, slot, error) &&
         !strstr(error->text, "only with masters")))
        return false;
    for (size_t i = 0; i < parties->other_count; i++)
        name_owner(parties, parties->others[i], slot, error);
    return true;
}

/* Returns the channel if the setting was on, and so must be put back. */
static struct channel *forbid_migration(const struct errand *errand, const struct address *address)
{
    struct error ignored;
    struct reply reply;
    struct channel *node = envoy_open(address, &errand->halt, &ignored);
    if (node && envoy_tell(node, &reply, &ignored, "CONFIG GET " MIGRATION_SETTING) &&
        slice_is_word(reply_at(reply.elements, 1).text, "yes") &&
        envoy_tell(node, NULL, &ignored, "CONFIG SET " MIGRATION_SETTING " no"))
        return node;
    channel_free(node);
    return NULL;
}

static void allow_migration(const struct parties *parties, struct channel *node, unsigned slot,
                            int64_t deadline_ms)
{
    struct error ignored;
    for (struct cluster_map *map; (map = envoy_read_map(node, &ignored));) {
        bool has_heard = envoy_is_owner(map, slot, parties->target.id);
        cluster_map_free(map);
        if (has_heard || clock_now_ms() >= deadline_ms ||
            !halt_sleep(&parties->errand->halt, POLL_MS, &ignored))
            break;
    }
    envoy_tell(node, NULL, &ignored, "CONFIG SET " MIGRATION_SETTING " yes");
    channel_free(node);
}

/* A group that loses its last slot would become replicas of the target, and a stock node among them
 * would then be sent the target's whole databases. */
static bool assign_last(const struct parties *parties, unsigned slot, struct error *error)
{
    const struct topology_group *source = parties->errand->source;
    struct channel **nodes = memory_new(source->server_count, sizeof(struct channel *));
    for (size_t i = 0; i < source->server_count; i++)
        nodes[i] = forbid_migration(parties->errand, &source->servers[i].node);
    bool is_done = tell_masters(parties, slot, error);
    int64_t deadline_ms = clock_now_ms() + NEWS_PATIENCE_MS;
    for (size_t i = 0; i < source->server_count; i++)
        if (nodes[i])
            allow_migration(parties, nodes[i], slot, deadline_ms);
    free(nodes);
    return is_done;
}

bool parties_assign(struct parties *parties, unsigned slot, struct error *error)
{
    bool is_last =
        envoy_is_owner(parties->source.map, slot, parties->source.id) && --parties->slots_left == 0;
    return is_last ? assign_last(parties, slot, error) : tell_masters(parties, slot, error);
}
