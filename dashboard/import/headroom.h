/* Keeps an import within each group's maxmemory, and notices if the cluster evicts nonetheless. It
 * asks a group through the proxy, by a script on one of its slots. Belongs to one thread. */
#pragma once

#include <jansson.h>

#include "common/slot.h"
#include "dashboard/import/outlet.h"

struct headroom {
    struct outlet *outlet;
    uint64_t sharded_databases;
    int64_t epoch;
    int64_t evicted_keys; /* -1 until it is known */
    uint16_t owners[SLOT_COUNT];
    struct headroom_group *groups;
    size_t group_count;
};

void headroom_init(struct headroom *headroom, struct outlet *outlet, uint64_t sharded_databases);

/* Accepts a zeroed one. */
void headroom_clear(struct headroom *headroom);

/* Learns from the cluster's status who owns each slot, and measures every group. */
bool headroom_map(struct headroom *headroom, const json_t *status, struct error *error);

unsigned headroom_slot(const struct headroom *headroom, struct stored_key key);

/* Whether a server with this master_replid has the data of one of the groups. */
bool headroom_knows_history(const struct headroom *headroom, struct slice history);

/* Adds to what headroom_check() takes to be coming. */
void headroom_expect(struct headroom *headroom, struct stored_key key, size_t weight);

/* Whether there is room for that, and in the whole cluster for `unplaced` bytes. */
bool headroom_check(const struct headroom *headroom, int64_t unplaced, struct error *error);

/* Call before a write that may take about `weight` bytes. */
bool headroom_take(struct headroom *headroom, struct stored_key key, size_t weight,
                   struct error *error);

/* Fails if keys have been evicted. `is_outdated`, which may be NULL, is whether to map again. */
bool headroom_inspect(struct headroom *headroom, bool *is_outdated, struct error *error);
