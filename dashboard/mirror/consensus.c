#include "dashboard/mirror/consensus.h"

#include <stdlib.h>

#include "common/memory.h"

struct hearing {
    const struct node_source *source;
    int64_t since_ms;
    const struct cluster_map **speakers; /* the maps of the topology's nodes */
    size_t speaker_count;
};

const struct node_view *consensus_hear(const struct node_source *source,
                                       const struct cluster_node *node)
{
    const struct node_view *view = source->find(source->context, &node->address);
    return view && view->answering && view->map && strcmp(view->status.id, node->id) == 0 ? view
                                                                                          : NULL;
}

/* NULL if no node has a slot, as in the map of one that has been reset. */
static const struct cluster_node *newest_owner(const struct cluster_map *map)
{
    const struct cluster_node *newest = NULL;
    for (const struct cluster_node *node = map->nodes; node < map->nodes + map->node_count; node++)
        if (node->slot_count > 0 && (!newest || node->config_epoch > newest->config_epoch))
            newest = node;
    return newest;
}

static bool may_speak(const struct hearing *hearing, const struct node_view *view)
{
    return view && view->answering && view->map && view->status.mode != TOLD_PROXIED &&
           view->asked_ms >= hearing->since_ms && newest_owner(view->map);
}

static void gather_speakers(struct hearing *hearing, const struct topology *topology)
{
    for (size_t i = 0; i < topology->group_count; i++) {
        for (size_t j = 0; j < topology->groups[i].server_count; j++) {
            const struct topology_server *server = &topology->groups[i].servers[j];
            const struct node_view *view =
                hearing->source->find(hearing->source->context, &server->node);
            if (!may_speak(hearing, view) || (*server->node_id && !node_is_heard(view, server)))
                continue;
            hearing->speakers = memory_resize(hearing->speakers, hearing->speaker_count + 1,
                                              sizeof(struct cluster_map *));
            hearing->speakers[hearing->speaker_count++] = view->map;
        }
    }
}

/* One that most others have forgotten may be in another cluster by now. */
static bool is_member(const struct hearing *hearing, const struct cluster_map *map)
{
    size_t friends = 0;
    for (size_t i = 0; i < hearing->speaker_count; i++)
        friends += cluster_map_find(hearing->speakers[i], map->nodes[map->myself].id) != NULL;
    return 2 * friends > hearing->speaker_count;
}

static bool is_outdated(const struct cluster_map *map, const struct consensus_memory *memory)
{
    const struct cluster_node *node = cluster_map_find(map, memory->id);
    /* A node is never behind on itself, but shows a lower epoch once it replicates another. */
    return node && node != cluster_map_node(map, map->myself) &&
           node->config_epoch < memory->epoch && newest_owner(map)->config_epoch < memory->epoch;
}

/* Fills `backers`, which has room for every node of the map. Returns how many there are, or 0 if
 * they are too few. */
static size_t find_backers(const struct hearing *hearing, const struct cluster_map *map,
                           const struct cluster_map **backers)
{
    size_t masters = 0, count = 0;
    for (size_t i = 0; i < map->node_count; i++) {
        if (map->nodes[i].slot_count == 0)
            continue;
        const struct node_view *view = consensus_hear(hearing->source, &map->nodes[i]);
        masters++;
        if (may_speak(hearing, view) && cluster_map_has_shape(view->map, map))
            backers[count++] = view->map;
    }
    return 2 * count > masters ? count : 0;
}

/* Maps of one shape number their nodes alike. An owner that most name always wins this count. */
static struct cluster_map *vote(const struct cluster_map **backers, size_t count)
{
    struct cluster_map *map = cluster_map_copy(backers[0]);
    size_t alike = 1;
    while (alike < count && memcmp(backers[alike]->owners, map->owners, sizeof(map->owners)) == 0)
        alike++;
    for (unsigned slot = 0; alike < count && slot < SLOT_COUNT; slot++) {
        uint16_t owner = map->owners[slot];
        for (size_t i = 0, lead = 0; i < count; i++) {
            owner = lead == 0 ? backers[i]->owners[slot] : owner;
            lead = owner == backers[i]->owners[slot] ? lead + 1 : lead - 1;
        }
        cluster_map_give(map, slot, owner);
    }
    /* One master's suspicion is worth showing, and a failure is known to all within moments. */
    for (size_t i = 1; i < count; i++)
        for (size_t j = 0; j < map->node_count; j++)
            map->nodes[j].flags |= backers[i]->nodes[j].flags & (CLUSTER_SUSPECT | CLUSTER_FAILED);
    return map;
}

static int compare_newest_first(const void *left, const void *right)
{
    uint64_t one = newest_owner(*(const struct cluster_map *const *)left)->config_epoch,
             other = newest_owner(*(const struct cluster_map *const *)right)->config_epoch;
    return (one < other) - (one > other);
}

static struct cluster_map *choose(const struct hearing *hearing,
                                  const struct consensus_memory *memory)
{
    struct cluster_map *trusted = NULL;
    for (size_t i = 0; !trusted && i < hearing->speaker_count; i++) {
        const struct cluster_map *map = hearing->speakers[i];
        if (is_outdated(map, memory) || !is_member(hearing, map))
            continue;
        const struct cluster_map **backers =
            memory_new(map->node_count, sizeof(struct cluster_map *));
        size_t count = find_backers(hearing, map, backers);
        if (count > 0) {
            qsort(backers, count, sizeof(struct cluster_map *), compare_newest_first);
            trusted = vote(backers, count);
        }
        free(backers);
    }
    return trusted;
}

struct cluster_map *consensus_find(const struct topology *topology,
                                   const struct node_source *source, int64_t since_ms,
                                   struct consensus_memory *memory, struct error *reason)
{
    struct hearing hearing = {.source = source, .since_ms = since_ms};
    gather_speakers(&hearing, topology);
    if (!hearing.speakers) {
        error_format(reason, "no node of the cluster answers");
        return NULL;
    }
    qsort(hearing.speakers, hearing.speaker_count, sizeof(struct cluster_map *),
          compare_newest_first);
    struct cluster_map *map = choose(&hearing, memory);
    const struct cluster_node *newest = map ? newest_owner(map) : NULL;
    if (newest) {
        memcpy(memory->id, newest->id, sizeof(memory->id));
        memory->epoch = newest->config_epoch;
    }
    if (!map)
        error_format(reason, "most masters do not answer, or do not agree on the nodes");
    free(hearing.speakers);
    return map;
}
