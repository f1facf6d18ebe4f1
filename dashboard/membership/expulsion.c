#include "dashboard/membership/expulsion.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "coord/marker.h"
#include "dashboard/transfer/envoy.h"

enum {
    NEWS_PATIENCE_MS = 3000, /* for a node to hear of a failover that has just been */
    POLL_MS = 20,
};

/* A node that stays. */
struct stayer {
    const struct topology_server *server;
    struct channel *node; /* NULL if it does not answer */
};

static struct error *next_warning(struct expulsion *expulsion)
{
    expulsion->warning_count += expulsion->warning_count < EXPULSION_WARNING_LIMIT;
    return &expulsion->warnings[expulsion->warning_count - 1];
}

/* The first that, by the speaker's word, has slots or is its master; or NULL. */
static const struct topology_server *find_needed(const struct expulsion *expulsion,
                                                 struct channel *speaker)
{
    struct cluster_map *map = speaker ? envoy_read_map(speaker, &(struct error){""}) : NULL;
    const struct topology_server *needed = NULL;
    for (size_t i = 0; map && !needed && i < expulsion->count; i++) {
        const struct cluster_node *node = cluster_map_find(map, expulsion->servers[i].node_id);
        if (node &&
            (node->slot_count > 0 || node == cluster_map_node(map, envoy_speaker(map)->master)))
            needed = &expulsion->servers[i];
    }
    cluster_map_free(map);
    return needed;
}

/* The topology is only a mirror, and may be behind. */
static bool check_needless(const struct expulsion *expulsion, const struct stayer *stayers,
                           size_t count, const struct halt *halt, struct error *error)
{
    int64_t deadline_ms = clock_now_ms() + NEWS_PATIENCE_MS;
    for (size_t i = 0; i < count; i++) {
        for (const struct topology_server *needed;
             (needed = find_needed(expulsion, stayers[i].node));) {
            if (clock_now_ms() >= deadline_ms)
                return error_set(error,
                                 "node %s takes %s for a master with slots or replicas, so that "
                                 "stays in the cluster; see the status, and try again",
                                 stayers[i].server->node.text, needed->node.text);
            if (!halt_sleep(halt, POLL_MS, error))
                return false;
        }
    }
    return true;
}

static void forget(struct expulsion *expulsion, const struct stayer *stayer)
{
    for (size_t i = 0; i < expulsion->count; i++) {
        const char *id = expulsion->servers[i].node_id;
        struct error error = {"it does not answer"};
        if (stayer->node && (envoy_tell(stayer->node, NULL, &error, "CLUSTER FORGET %s", id) ||
                             strstr(error.text, "Unknown node")))
            continue;
        error_format(next_warning(expulsion),
                     "node %s still knows the removed node (%s); run CLUSTER FORGET %s on every "
                     "node once that one is back",
                     stayer->server->node.text, error.text, id);
    }
}

static bool drop_marker(const struct topology_server *server, const struct halt *halt,
                        struct error *error)
{
    struct channel *channel = envoy_open(&server->address, halt, error);
    bool is_dropped = channel && envoy_tell(channel, NULL, error, "ACL DELUSER " MARKER_USER);
    channel_free(channel);
    return is_dropped;
}

/* With a new id it is not mistaken for the old node by one that has not forgotten that. Whatever
 * else has the address by now is left alone. */
static void reset(struct expulsion *expulsion, size_t index, const struct halt *halt)
{
    const struct topology_server *server = &expulsion->servers[index];
    struct error error;
    struct reply id;
    struct channel *node = envoy_open(&server->node, halt, &error);
    bool is_reset =
        node && envoy_tell(node, &id, &error, "CLUSTER MYID") &&
        (!slice_equal(id.text, slice_of(server->node_id)) ||
         (envoy_tell(node, NULL, &error, "CLUSTER RESET HARD") &&
          ((index == 0 && expulsion->has_master) || drop_marker(server, halt, &error))));
    channel_free(node);
    if (!is_reset)
        error_format(next_warning(expulsion),
                     "%s is removed, but may still replicate; stop its node, or run CLUSTER RESET "
                     "HARD on it: %s",
                     server->address.text, error.text);
}

bool expulsion_run(struct expulsion *expulsion, const struct halt *halt, struct error *error)
{
    const struct topology *topology = expulsion->topology;
    struct stayer *stayers = NULL;
    size_t count = 0;
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        stayers = memory_resize(stayers, count + group->server_count, sizeof(*stayers));
        for (const struct topology_server *server = group->servers;
             server < group->servers + group->server_count; server++)
            stayers[count++] = (struct stayer){server, envoy_open(&server->node, halt, error)};
    }
    bool goes_on = check_needless(expulsion, stayers, count, halt, error);
    for (size_t i = 0; i < count; i++) {
        if (goes_on)
            forget(expulsion, &stayers[i]);
        channel_free(stayers[i].node);
    }
    free(stayers);
    for (size_t i = expulsion->count; goes_on && i-- > 0;)
        reset(expulsion, i, halt);
    return goes_on;
}
