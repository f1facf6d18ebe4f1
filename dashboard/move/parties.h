/* The nodes that take part in a move that goes key by key, and what they said at its start. Belongs
 * to the thread of an errand that has one part. */
#pragma once

#include "dashboard/move/liaison.h"
#include "dashboard/transfer/envoy.h"

struct party {
    struct channel *node;
    struct cluster_map *map;
    const char *id;
};

struct parties {
    struct errand *errand;
    struct party source, target; /* the masters */
    struct address destination;  /* the target, as the source knows it */
    struct channel **others;     /* the other masters that answer */
    size_t other_count;
    unsigned slots_left; /* to the source, moving or not */
};

/* Call parties_close() even if it fails. */
bool parties_open(struct parties *parties, struct errand *errand, struct liaison *liaison,
                  struct error *error);
void parties_close(struct parties *parties);

/* Whether either has the slot marked as migrating or importing. */
bool parties_have_open(const struct parties *parties, unsigned slot);

/* Gives the target a slot whose keys it has, and tells every master. */
bool parties_assign(struct parties *parties, unsigned slot, struct error *error);
