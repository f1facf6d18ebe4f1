/* The topology: groups, who owns each slot, the mode and the cluster-wide settings, as one
 * versioned JSON document. Once shared it never changes, so any thread may read it; whoever
 * holds a reference releases it. To make the next epoch, change a copy. */
#pragma once

#include <stdatomic.h>

#include "common/net/address.h"
#include "common/settings/settings.h"
#include "common/slice.h"
#include "common/slot.h"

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

struct topology *topology_retain(struct topology *topology);
/* Accepts NULL. */
void topology_release(struct topology *topology);

static inline const struct address *topology_master(const struct topology_group *group)
{
    return &group->servers[0].address;
}
