#include "dashboard/membership/enlistment.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/move/sweep.h"
#include "dashboard/servers/listing.h"
#include "dashboard/transfer/envoy.h"

enum {
    PATIENCE_MS = 8000,
    POLL_MS = 20,
    MEET_AGAIN_MS = 1000, /* a MEET is sent once, and may be lost */
};

struct recruit {
    struct topology_server *server;
    struct channel *node;
};

struct enlistment {
    const struct topology *topology;
    const struct halt *halt;
    struct recruit *recruits;
    size_t count;
    struct channel **masters; /* those that answer */
    size_t master_count;
    int64_t deadline_ms;
};

static bool reach_masters(struct enlistment *enlistment, struct error *error)
{
    const struct topology *topology = enlistment->topology;
    for (size_t i = 0; i < topology->group_count; i++) {
        struct channel *node =
            envoy_open(&topology->groups[i].servers[0].node, enlistment->halt, error);
        if (node && envoy_tell(node, NULL, error, "CLUSTER MYID"))
            enlistment->masters[enlistment->master_count++] = node;
        else
            channel_free(node);
    }
    return 2 * enlistment->master_count > topology->group_count ||
           error_set(error, "too few of the cluster's masters answer: %s", error->text);
}

/* A stock replica would put the keys of every database into its only one. */
static bool check_stock_replica(const struct enlistment *enlistment,
                                const struct topology_group *group, struct error *error)
{
    const struct topology *topology = enlistment->topology;
    for (size_t i = 0; i < topology->move_count; i++)
        if (!topology->moves[i].is_by_key &&
            (topology->moves[i].from == group->id || topology->moves[i].to == group->id))
            return error_set(error, "it is a stock node, and group %d is in a move; wait for that",
                             group->id);
    struct channel *master = envoy_open(topology_master(group), enlistment->halt, error);
    if (!master)
        return false;
    struct keyspace keyspace = sweep_keyspace(master);
    int database = keyspace.count > 0 ? keyspace.entries[keyspace.count - 1].database : 0;
    free(keyspace.entries);
    bool is_read = channel_check(master, error);
    channel_free(master);
    return is_read &&
           (database == 0 ||
            error_set(error,
                      "it is a stock node, which has only database 0, and group %d has keys in "
                      "database %d; add a keyway-server instead, or first move that database's "
                      "home, slot %u, to another group",
                      group->id, database, slot_of_database(database)));
}

static bool is_recruit(const struct enlistment *enlistment, const char *id)
{
    for (size_t i = 0; i < enlistment->count; i++)
        if (strcmp(enlistment->recruits[i].server->node_id, id) == 0)
            return true;
    return false;
}

/* A MEET would merge two clusters for good. */
static bool check_alone(const struct enlistment *enlistment, const struct recruit *recruit,
                        const struct cluster_map *ours, struct error *error)
{
    struct cluster_map *own = envoy_read_map(recruit->node, error);
    bool is_alone = own && (envoy_speaker(own)->slot_count == 0 ||
                            error_set(error, "it owns slots; run CLUSTER RESET on it"));
    for (size_t i = 0; is_alone && i < own->node_count; i++)
        is_alone = is_recruit(enlistment, own->nodes[i].id) ||
                   cluster_map_find(ours, own->nodes[i].id) ||
                   error_set(error,
                             "it is in another cluster, with node %s; remove it from that, "
                             "or run CLUSTER RESET on it",
                             own->nodes[i].id);
    cluster_map_free(own);
    return is_alone;
}

static bool check_epoch(const struct enlistment *enlistment, const struct recruit *recruit,
                        struct error *error)
{
    struct reply status;
    return recruit->server->is_stock ||
           (envoy_tell(recruit->node, &status, error, "KEYWAY STATUS") &&
            ((uint64_t)listing_number(status.text, "mode_epoch") <= enlistment->topology->epoch ||
             error_set(error, "its node has served another cluster's dashboard; start it again "
                              "with an empty dir")));
}

static bool check_recruits(struct enlistment *enlistment, const struct topology_group *group,
                           struct error *error)
{
    struct cluster_map *ours = envoy_read_map(enlistment->masters[0], error);
    bool is_fit = ours;
    for (size_t i = 0; is_fit && i < enlistment->count; i++) {
        struct recruit *recruit = &enlistment->recruits[i];
        recruit->node = envoy_open(&recruit->server->node, enlistment->halt, error);
        is_fit = (recruit->node && check_alone(enlistment, recruit, ours, error) &&
                  check_epoch(enlistment, recruit, error) &&
                  (!group || !recruit->server->is_stock ||
                   check_stock_replica(enlistment, group, error))) ||
                 error_set(error, "cannot adopt %s: %s", recruit->server->node.text, error->text);
    }
    cluster_map_free(ours);
    return is_fit;
}

static bool give_setting(const struct enlistment *enlistment, struct channel *node,
                         enum setting_id id, struct error *error)
{
    return envoy_tell(node, NULL, error, "KEYWAY SET %s %s", setting_name(id),
                      settings_text(enlistment->topology->settings, id));
}

static bool give_mode(const struct enlistment *enlistment, const struct recruit *recruit,
                      struct error *error)
{
    return recruit->server->is_stock ||
           (give_setting(enlistment, recruit->node, SETTING_CLUSTER_NODE_TIMEOUT, error) &&
            give_setting(enlistment, recruit->node, SETTING_SHARDED_DATABASES, error) &&
            envoy_tell(recruit->node, NULL, error, "KEYWAY MODE native %" PRIu64,
                       enlistment->topology->epoch));
}

/* Gossip would take seconds. A node that knows the recruit already learns its role by this. */
static bool meet_all(const struct enlistment *enlistment, const struct recruit *recruit,
                     struct error *error)
{
    struct cluster_map *map = envoy_read_map(enlistment->masters[0], error);
    bool goes_on = map;
    for (size_t i = 0; goes_on && i < map->node_count; i++) {
        const struct cluster_node *node = &map->nodes[i];
        if (node->address.port && strcmp(node->id, recruit->server->node_id) != 0)
            goes_on = envoy_tell(recruit->node, NULL, error, "CLUSTER MEET %s %u %u",
                                 node->address.host, node->address.port, node->bus_port);
    }
    cluster_map_free(map);
    return goes_on;
}

/* Whether the speaker knows that node; with a `master`, as a replica of it. */
static bool knows(struct channel *speaker, const char *id, const char *master,
                  struct address *address)
{
    struct cluster_map *map = envoy_read_map(speaker, &(struct error){""});
    const struct cluster_node *node = map ? cluster_map_find(map, id) : NULL;
    const struct cluster_node *head = node ? cluster_map_node(map, node->master) : NULL;
    bool is_known = node && (!master || (head && strcmp(head->id, master) == 0));
    if (is_known && address && node->address.port)
        *address = node->address;
    cluster_map_free(map);
    return is_known;
}

/* Until the masters know the recruit, and it knows `master` if that is given. */
static bool introduce(const struct enlistment *enlistment, const struct recruit *recruit,
                      const char *master, bool is_following, struct error *error)
{
    struct topology_server *server = recruit->server;
    for (int64_t met_ms = 0;;) {
        if (clock_now_ms() - met_ms >= MEET_AGAIN_MS) {
            met_ms = clock_now_ms();
            if (!meet_all(enlistment, recruit, error))
                return false;
        }
        if (!halt_sleep(enlistment->halt, POLL_MS, error))
            return false;
        size_t count = 0;
        for (size_t i = 0; i < enlistment->master_count; i++)
            count += knows(enlistment->masters[i], server->node_id, is_following ? master : NULL,
                           &server->node);
        bool is_late = clock_now_ms() >= enlistment->deadline_ms;
        bool is_enough = count == enlistment->master_count ||
                         (is_late && 2 * count > enlistment->topology->group_count);
        if (is_enough && (!master || knows(recruit->node, master, NULL, NULL)))
            return true;
        if (is_late)
            return error_set(error,
                             "node %s and the cluster's nodes have not met in time; check that "
                             "they can reach each other's bus ports, and try again",
                             server->node.text);
    }
}

static bool enlist(struct enlistment *enlistment, const struct topology_group *group,
                   struct error *error)
{
    if (!reach_masters(enlistment, error) || !check_recruits(enlistment, group, error))
        return false;
    const char *head = (group ? &group->servers[0] : enlistment->recruits[0].server)->node_id;
    enlistment->deadline_ms = clock_now_ms() + PATIENCE_MS;
    for (size_t i = 0; i < enlistment->count; i++) {
        const struct recruit *recruit = &enlistment->recruits[i];
        const char *master = group || i > 0 ? head : NULL;
        if (!give_mode(enlistment, recruit, error) ||
            !introduce(enlistment, recruit, master, false, error))
            return false;
        if (master && !(envoy_tell(recruit->node, NULL, error, "CLUSTER REPLICATE %s", master) &&
                        introduce(enlistment, recruit, master, true, error)))
            return false;
        if (recruit->server->is_stock)
            recruit->server->address = recruit->server->node;
    }
    return true;
}

bool enlistment_run(const struct topology *topology, const struct topology_group *group,
                    struct topology_server *servers, size_t count, const struct halt *halt,
                    struct error *error)
{
    struct enlistment enlistment = {
        .topology = topology,
        .halt = halt,
        .recruits = memory_new(count, sizeof(struct recruit)),
        .count = count,
        .masters = memory_new(topology->group_count, sizeof(struct channel *))};
    for (size_t i = 0; i < count; i++)
        enlistment.recruits[i].server = &servers[i];
    bool is_done = enlist(&enlistment, group, error);
    for (size_t i = 0; i < count; i++)
        channel_free(enlistment.recruits[i].node);
    for (size_t i = 0; i < enlistment.master_count; i++)
        channel_free(enlistment.masters[i]);
    free(enlistment.recruits);
    free(enlistment.masters);
    return is_done;
}
