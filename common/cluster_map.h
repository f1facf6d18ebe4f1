/* A Redis Cluster as one of its nodes describes it in reply to CLUSTER NODES. A plain value that
 * never changes once it is parsed, so any thread may read it. Whoever parsed it frees it. */
#pragma once

#include "common/net/address.h"
#include "common/slice.h"
#include "common/slot.h"

enum {
    CLUSTER_ID_LENGTH = 40,
    CLUSTER_NODE_LIMIT = 4096,
    CLUSTER_NO_NODE = UINT16_MAX, /* in place of an index into `nodes` */
};

enum cluster_flag {
    CLUSTER_MYSELF = 1 << 0,
    CLUSTER_MASTER = 1 << 1,
    CLUSTER_REPLICA = 1 << 2,
    CLUSTER_SUSPECT = 1 << 3, /* fail? */
    CLUSTER_FAILED = 1 << 4,
    CLUSTER_NO_FAILOVER = 1 << 5,
};

struct cluster_node {
    char id[CLUSTER_ID_LENGTH + 1];
    struct address address; /* its client port; port 0 if the speaker does not know it */
    uint16_t bus_port;
    unsigned flags;
    bool is_connected;
    uint16_t master; /* of a replica, if the speaker knows it */
    uint64_t config_epoch;
    unsigned slot_count;
};

/* A slot whose keys are leaving the speaker, or coming to it, one by one. */
struct cluster_open_slot {
    uint16_t slot;
    uint16_t other; /* the node at the other end */
    bool is_importing;
};

struct cluster_map {
    size_t node_count;
    struct cluster_node *nodes; /* in order of id; without those that are still in a handshake */
    uint16_t myself;            /* the speaker */
    uint16_t owners[SLOT_COUNT];
    size_t open_count;
    struct cluster_open_slot *open;
};

/* `asked` is where the reply came from, and may be NULL. It stands for the speaker's address if
 * the speaker has not learnt its own yet. Unknown flags are ignored. Returns NULL on failure. */
struct cluster_map *cluster_map_parse(struct slice text, const struct address *asked,
                                      struct error *error);

/* A copy without the open slots, which is the caller's to change until it shares it. */
struct cluster_map *cluster_map_copy(const struct cluster_map *map);
void cluster_map_give(struct cluster_map *copy, unsigned slot, uint16_t owner);

/* Accepts NULL. */
void cluster_map_free(struct cluster_map *map);

/* NULL if there is none. */
const struct cluster_node *cluster_map_find(const struct cluster_map *map, const char *id);
const struct cluster_node *cluster_map_find_at(const struct cluster_map *map,
                                               const struct address *address);

/* The node at `index`, or NULL for CLUSTER_NO_NODE. */
static inline const struct cluster_node *cluster_map_node(const struct cluster_map *map,
                                                          uint16_t index)
{
    return index == CLUSTER_NO_NODE ? NULL : &map->nodes[index];
}

/* Whether both have the same nodes in the same roles, and so at the same indexes. */
bool cluster_map_has_shape(const struct cluster_map *left, const struct cluster_map *right);

/* Whether they have the same addresses and slots too. Who speaks, whom it suspects, epochs and open
 * slots are not compared. */
bool cluster_map_agrees(const struct cluster_map *left, const struct cluster_map *right);

/* Whether `text` is a node's id: 40 lower-case letters and digits. */
bool cluster_id_is_valid(struct slice text);
