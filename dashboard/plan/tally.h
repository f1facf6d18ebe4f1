/* A plan in the making: who has each slot, and how much load that gives each group. Slots change
 * hands in ranges that leave the map as whole as they can. Does no I/O. */
#pragma once

#include "dashboard/plan/assignment.h"

struct tally {
    const struct topology *topology; /* for the groups and their weights */
    uint16_t *owners;                /* the assignment's */
    const uint64_t *slot_loads;      /* NULL if each slot counts as one */
    uint64_t *loads;                 /* by group */
    size_t changes;
};

/* Neighbouring slots of one group. Offered from `start` on, in the direction `step`. */
struct tally_run {
    int start, step, length;
    bool adjoins; /* `start` is next to a slot of the taker */
};

void tally_open(struct tally *tally, const struct topology *topology, struct assignment *assignment,
                const uint64_t *slot_loads);
void tally_close(struct tally *tally);

void tally_give(struct tally *tally, unsigned slot, size_t taker);

/* The giver's slots whose load is at most `heaviest`, in the order in which to offer them: first
 * those that extend a range of the taker's, then the shortest runs, which vanish from the map. The
 * caller frees the array. */
struct tally_run *tally_offer(const struct tally *tally, size_t giver, size_t taker,
                              uint64_t heaviest, size_t *count);

static inline uint64_t tally_slot_load(const struct tally *tally, unsigned slot)
{
    return tally->slot_loads ? tally->slot_loads[slot] : 1;
}

static inline int tally_weight(const struct tally *tally, size_t group)
{
    return tally->topology->groups[group].weight;
}
