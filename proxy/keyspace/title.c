#include "proxy/keyspace/title.h"

bool title_is_needed(const struct job *job)
{
    return invocation_router(&job->invocation)->is_native && !job->invocation.batches;
}

void title_encode(struct job *job, struct rope *question)
{
    ENCODE_COMMAND(job_pool(job), question, slice_of("CLUSTER"), slice_of("NODES"));
}

bool title_holds(struct job *job, const struct topology *topology, size_t group,
                 struct reply answer)
{
    if (answer.type == '=')
        slice_take_until(&answer.text, ':');
    struct error ignored;
    struct cluster_map *map = cluster_map_parse(answer.text, NULL, &ignored);
    const struct cluster_node *gainer = NULL;
    for (unsigned slot = 0; map && !gainer && slot < SLOT_COUNT; slot++)
        if (topology->owners[slot] == group && map->owners[slot] != map->myself)
            gainer = cluster_map_node(map, map->owners[slot]);
    bool holds = !gainer;
    if (gainer)
        beacon_light(&job->invocation.station->commons->beacon, &gainer->address);
    cluster_map_free(map);
    return holds;
}
