#include "dashboard/membership/annexation.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "common/settings/number_set.h"
#include "coord/marker.h"
#include "dashboard/membership/recognition.h"
#include "dashboard/transfer/envoy.h"

struct annexation {
    struct topology *topology;
    const struct halt *halt;
    struct cluster_map *map;
    uint16_t *groups;              /* by index of node: that which it leads, or TOPOLOGY_NO_OWNER */
    struct topology_server *found; /* room for one group */
    int64_t node_timeout_ms, sharded_databases; /* the first that a node has given; or -1 */
};

/* A second dashboard, with a store of its own, would work against the first. */
static bool check_unmarked(const struct annexation *annexation,
                           const struct topology_server *server, struct error *error)
{
    struct reply user;
    struct channel *channel = envoy_open(&server->address, annexation->halt, error);
    bool is_read = channel && envoy_tell(channel, &user, error, "ACL GETUSER " MARKER_USER);
    struct marker marker =
        marker_read_patterns(is_read ? reply_field(user, "keys").text : slice_of(""));
    channel_free(channel);
    return is_read &&
           (!*marker.cluster_id ||
            error_set(error,
                      "it belongs to Keyway cluster %s. Restore that one's topology with keyway "
                      "topology load; or stop its dashboards and run ACL DELUSER " MARKER_USER
                      " on every server",
                      marker.cluster_id));
}

static bool examine(struct annexation *annexation, const struct cluster_node *node,
                    struct topology_server *server, struct error *error)
{
    struct node_status status;
    if (!(node->address.port || error_set(error, "it has no address")) ||
        !recognition_run(&node->address, annexation->halt, server, &status, error) ||
        !check_unmarked(annexation, server, error))
        return error_set(error, "node %s: %s", node->address.port ? node->address.text : node->id,
                         error->text);
    if (status.mode != TOLD_NATIVE || strcmp(server->node_id, node->id) != 0)
        return error_set(error, "node %s is not the one that the bus has there",
                         node->address.text);
    /* A node refuses orders from an epoch below the last that it has heard of. */
    annexation->topology->epoch = MAX(annexation->topology->epoch, status.mode_epoch + 1);
    if (annexation->node_timeout_ms <= 0)
        annexation->node_timeout_ms = status.node_timeout_ms;
    if (annexation->sharded_databases < 0 && !server->is_stock)
        annexation->sharded_databases = status.sharded_databases;
    return true;
}

/* A node that has failed and has no slots is left to the mirror, should it come back. */
static bool is_wanted(const struct cluster_node *node)
{
    return node->slot_count > 0 || (node->address.port && !(node->flags & CLUSTER_FAILED));
}

static bool add_group(struct annexation *annexation, uint16_t master, struct error *error)
{
    const struct cluster_map *map = annexation->map;
    struct topology *topology = annexation->topology;
    size_t count = 0;
    if (annexation->groups[master] != TOPOLOGY_NO_OWNER)
        return true;
    if (!examine(annexation, &map->nodes[master], &annexation->found[count++], error))
        return false;
    for (const struct cluster_node *node = map->nodes; node < map->nodes + map->node_count; node++)
        if (node->master == master && is_wanted(node) &&
            !examine(annexation, node, &annexation->found[count++], error))
            return false;
    annexation->groups[master] = (uint16_t)topology->group_count;
    topology_add_group(topology, (int)topology->group_count + 1, annexation->found, count);
    return true;
}

static bool add_groups(struct annexation *annexation, struct error *error)
{
    const struct cluster_map *map = annexation->map;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (map->owners[slot] == CLUSTER_NO_NODE)
            return error_set(error, "slot %u has no owner; run redis-cli --cluster create or fix",
                             slot);
        if (!add_group(annexation, map->owners[slot], error))
            return false;
        annexation->topology->owners[slot] = annexation->groups[map->owners[slot]];
    }
    for (uint16_t i = 0; i < map->node_count; i++)
        if (map->nodes[i].flags & CLUSTER_MASTER && is_wanted(&map->nodes[i]) &&
            !add_group(annexation, i, error))
            return false;
    return true;
}

/* The dashboard gives the nodes these from now on. Takes over `text`. */
static bool keep_setting(struct settings *settings, enum setting_id id, char *text,
                         struct error *error)
{
    bool is_kept =
        !settings_is_default(settings, id) || settings_set(settings, setting_name(id), text, error);
    free(text);
    return is_kept;
}

static bool keep_settings(const struct annexation *annexation, struct error *error)
{
    struct settings *settings = annexation->topology->settings;
    return (annexation->node_timeout_ms <= 0 ||
            keep_setting(settings, SETTING_CLUSTER_NODE_TIMEOUT,
                         memory_format("%" PRId64, annexation->node_timeout_ms), error)) &&
           (annexation->sharded_databases < 0 ||
            keep_setting(settings, SETTING_SHARDED_DATABASES,
                         number_set_format(annexation->sharded_databases), error));
}

bool annexation_read_seeds(struct annexation_seeds *seeds, const char *text, struct error *error)
{
    char *list = memory_copy_text(text), *rest;
    bool valid = true;
    for (char *item = strtok_r(list, ", \t", &rest); valid && item;
         item = strtok_r(NULL, ", \t", &rest)) {
        seeds->addresses =
            memory_resize(seeds->addresses, seeds->count + 1, sizeof(*seeds->addresses));
        valid = address_parse(&seeds->addresses[seeds->count++], item, error) ||
                error_set(error, "initial-nodes: %s", error->text);
    }
    free(list);
    return valid;
}

bool annexation_run(struct topology *topology, const struct annexation_seeds *seeds,
                    const struct halt *halt, struct error *error)
{
    struct annexation annexation = {.topology = topology, .halt = halt, .sharded_databases = -1};
    for (size_t i = 0; !annexation.map && i < seeds->count; i++)
        annexation.map = envoy_fetch_map(&seeds->addresses[i], halt, error);
    if (!annexation.map)
        return false;
    size_t count = annexation.map->node_count;
    annexation.groups = memset(memory_new(count, sizeof(uint16_t)), 0xff, count * sizeof(uint16_t));
    annexation.found = memory_new(count, sizeof(*annexation.found));
    topology->mode = TOPOLOGY_NATIVE;
    bool is_done = add_groups(&annexation, error) && keep_settings(&annexation, error);
    free(annexation.found);
    free(annexation.groups);
    cluster_map_free(annexation.map);
    return is_done;
}
