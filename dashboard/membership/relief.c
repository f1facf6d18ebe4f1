#include "dashboard/membership/relief.h"

#include "common/clock.h"
#include "dashboard/transfer/envoy.h"

enum {
    ELECTION_MS = 5500, /* a node gives a manual failover up after 5 s */
    POLL_MS = 5,
};

typedef bool map_test(const struct cluster_map *map, const char *id);

static bool is_master(const struct cluster_map *map, const char *id)
{
    const struct cluster_node *node = cluster_map_find(map, id);
    return node && node->flags & CLUSTER_MASTER;
}

static bool has_no_slots(const struct cluster_map *map, const char *id)
{
    return is_master(map, id) && cluster_map_find(map, id)->slot_count == 0;
}

static bool passes(struct channel *node, map_test *test, const char *id, struct error *error)
{
    struct cluster_map *map = envoy_read_map(node, error);
    bool has_passed = map && test(map, id);
    cluster_map_free(map);
    return has_passed;
}

static bool await_master(struct channel *node, const char *id, int64_t deadline_ms,
                         const struct halt *halt, struct error *error)
{
    while (!passes(node, is_master, id, error)) {
        if (!channel_check(node, error) || !halt_sleep(halt, POLL_MS, error))
            return false;
        if (clock_now_ms() >= deadline_ms)
            return error_set(error,
                             "the replica did not catch up, or most masters did not vote for it, "
                             "within 5 s; see its node's log. If most masters are gone for good, "
                             "run CLUSTER FAILOVER TAKEOVER on it");
    }
    return true;
}

/* The bus elects no successor to a master without slots, and its nodes follow none by themselves.
 */
static bool repoint(const struct topology_group *group, size_t successor, int64_t deadline_ms,
                    const struct halt *halt, struct error *error)
{
    const char *id = group->servers[successor].node_id;
    bool has_turned = true;
    for (size_t i = group->server_count; i-- > 0;) {
        if (i == successor)
            continue;
        struct channel *node = envoy_open(&group->servers[i].node, halt, error);
        has_turned = node && await_master(node, id, deadline_ms, halt, error) &&
                     envoy_tell(node, NULL, error, "CLUSTER REPLICATE %s", id);
        channel_free(node);
    }
    return has_turned || error_set(error, "its old master did not step down: %s", error->text);
}

bool relief_run(const struct topology_group *group, size_t successor, bool is_forced,
                const struct halt *halt, struct error *error)
{
    const struct topology_server *heir = &group->servers[successor];
    struct channel *node = envoy_open(&heir->node, halt, error);
    if (!node)
        return false;
    bool is_empty =
        !group->has_slots && passes(node, has_no_slots, group->servers[0].node_id, error);
    int64_t deadline_ms = clock_now_ms() + ELECTION_MS;
    const char *manner = is_empty ? " TAKEOVER" : is_forced ? " FORCE" : "";
    /* The bus may have got there first. */
    bool is_done = (envoy_tell(node, NULL, error, "CLUSTER FAILOVER%s", manner) ||
                    passes(node, is_master, heir->node_id, &(struct error){""})) &&
                   await_master(node, heir->node_id, deadline_ms, halt, error) &&
                   (!is_empty || repoint(group, successor, deadline_ms, halt, error) || is_forced);
    channel_free(node);
    return is_done;
}
