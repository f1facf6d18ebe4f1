/* The topology: groups, who owns each slot, the mode and the cluster-wide settings, as one
 * versioned JSON document. Once shared it never changes, so any thread may read it; whoever
 * holds a reference releases it. To make the next epoch, change a copy. */
#pragma once

#include <stdatomic.h>

#include "common/net/address.h"
#include "common/settings/settings.h"
#include "common/slice.h"
#include "common/slot.h"

enum {
    TOPOLOGY_FORMAT = 1,
    TOPOLOGY_GROUP_LIMIT = SLOT_COUNT,
    TOPOLOGY_NO_OWNER = UINT16_MAX, /* in `owners`, only while a topology is being built */
};

enum topology_mode {
    TOPOLOGY_PROXIED,
    TOPOLOGY_NATIVE,
};

struct topology_server {
    struct address address;
};

struct topology_group {
    int id;
    size_t server_count;
    struct topology_server *servers; /* the master, then its replicas */
};

struct topology {
    atomic_uint references;
    char cluster_id[33]; /* random hex, fixed when the cluster is created */
    uint64_t epoch;      /* from 1 */
    enum topology_mode mode;
    struct settings *settings;
    size_t group_count;
    struct topology_group *groups; /* in order of id */
    uint16_t owners[SLOT_COUNT];   /* indexes into `groups` */
};

/* Returns a valid topology with one reference, or NULL. */
struct topology *topology_parse(struct slice document, struct error *error);

/* Returns the document, which the caller frees, or NULL if topology_parse() would refuse it. */
char *topology_serialise(const struct topology *topology, struct error *error);

/* Epoch 1 of a new cluster, with default settings and no groups yet. */
struct topology *topology_new(void);

/* An unshared copy, with one reference and the same epoch. */
struct topology *topology_copy(const struct topology *topology);

/* Adds a group that has no slots. `id` is above every id so far, and the master comes first. */
void topology_add_group(struct topology *topology, int id, const struct topology_server *servers,
                        size_t server_count);

/* Gives the groups equal, contiguous ranges of slots, in order. */
void topology_spread_slots(struct topology *topology);

/* Checks that ids and addresses are unique and that every slot has an owner. */
bool topology_validate(const struct topology *topology, struct error *error);

const char *topology_mode_name(enum topology_mode mode);

/* The `role` of the server at this index in its group. */
const char *topology_role_name(size_t server_index);

/* The last slot of the run from `first` that has one owner. */
unsigned topology_run_end(const struct topology *topology, unsigned first);

/* A new jansson array that has, for each group in order, its slots as [[first, last], ...]. */
struct json_t *topology_slot_ranges(const struct topology *topology);

struct topology *topology_retain(struct topology *topology);
/* Accepts NULL. */
void topology_release(struct topology *topology);

static inline const struct address *topology_master(const struct topology_group *group)
{
    return &group->servers[0].address;
}
