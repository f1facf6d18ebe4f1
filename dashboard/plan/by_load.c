#include "dashboard/plan/by_load.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "dashboard/plan/by_slots.h"
#include "dashboard/plan/tally.h"

#define NO_GROUP SIZE_MAX

/* A level is load for each unit of weight. Every slot that is given leaves its taker below the
 * level that its giver had, which is why planning comes to an end. */
struct planner {
    struct tally tally;
    const struct slot_loads *loads;
    size_t count; /* of groups */
    double total, mean_level;
    uint64_t light_limit; /* a slot with more is heavy */
    uint64_t heaviest_light;
    uint16_t heavy_slots[SLOT_COUNT]; /* heaviest first */
    size_t heavy_count;
    uint64_t *heavy_loads; /* by group */
    bool *settled;         /* by group: nothing more can be done for it in this phase */
};

static double level(const struct planner *planner, size_t group, uint64_t load)
{
    int weight = tally_weight(&planner->tally, group);
    if (weight == 0)
        return load > 0 ? INFINITY : 0;
    return (double)load / weight;
}

/* The level to which the light slots can fill every group that heavy ones have left below it. */
static double fill_level(const struct planner *planner)
{
    double filled = INFINITY;
    for (;;) {
        double load = planner->total, weight = 0;
        for (size_t i = 0; i < planner->count; i++) {
            if (tally_weight(&planner->tally, i) > 0 &&
                level(planner, i, planner->heavy_loads[i]) <= filled)
                weight += tally_weight(&planner->tally, i);
            else
                load -= (double)planner->heavy_loads[i];
        }
        if (weight == 0 || load / weight >= filled)
            return filled;
        filled = load / weight;
    }
}

/* How far a group may be above a level before that counts. */
static double margin(const struct planner *planner, size_t group)
{
    return MAX(planner->loads->tolerance * planner->mean_level,
               (double)planner->loads->trifle / MAX(tally_weight(&planner->tally, group), 1));
}

static bool shed_heavy_slot(struct planner *planner, size_t giver, unsigned slot)
{
    uint64_t load = planner->loads->of[slot];
    double ceiling = level(planner, giver, planner->heavy_loads[giver]) - margin(planner, giver);
    double lowest = INFINITY;
    size_t taker = NO_GROUP;
    for (size_t i = 0; i < planner->count; i++) {
        double reached = level(planner, i, planner->tally.loads[i] + load);
        if (reached < lowest && level(planner, i, planner->heavy_loads[i] + load) < ceiling) {
            lowest = reached;
            taker = i;
        }
    }
    if (taker == NO_GROUP)
        return false;
    planner->heavy_loads[giver] -= load;
    planner->heavy_loads[taker] += load;
    tally_give(&planner->tally, slot, taker);
    return true;
}

/* Tries the heaviest that the group has in excess, and then its lightest. One that is a whole share
 * by itself is the dearest to move and would overload its taker, so the others leave first. */
static bool relieve(struct planner *planner, size_t giver)
{
    int weight = tally_weight(&planner->tally, giver);
    double share = (planner->mean_level - margin(planner, giver) / 2) * weight;
    double excess = (double)planner->heavy_loads[giver] - share;
    if (weight > 0)
        excess = MIN(excess, share);
    unsigned lightest = 0;
    bool tried = false;
    for (size_t i = 0; i < planner->heavy_count; i++) {
        unsigned slot = planner->heavy_slots[i];
        if (planner->tally.owners[slot] != giver)
            continue;
        lightest = slot;
        if (tried || (double)planner->loads->of[slot] > excess)
            continue;
        if (shed_heavy_slot(planner, giver, slot))
            return true;
        tried = true;
    }
    return shed_heavy_slot(planner, giver, lightest);
}

static void place_heavy_slots(struct planner *planner)
{
    memset(planner->settled, false, planner->count);
    for (;;) {
        double filled = fill_level(planner), highest = 0;
        size_t giver = NO_GROUP;
        for (size_t i = 0; i < planner->count; i++) {
            double own = level(planner, i, planner->heavy_loads[i]);
            if (!planner->settled[i] && own > highest && own > filled + margin(planner, i)) {
                highest = own;
                giver = i;
            }
        }
        if (giver == NO_GROUP)
            return;
        planner->settled[giver] = !relieve(planner, giver);
    }
}

/* What the group has beyond its due; negative if it has less. */
static double surplus(const struct planner *planner, size_t group, double filled)
{
    return (double)planner->tally.loads[group] -
           MAX((double)planner->heavy_loads[group], filled * tally_weight(&planner->tally, group));
}

static bool is_uneven(const struct planner *planner, double filled)
{
    for (size_t i = 0; i < planner->count; i++) {
        int weight = tally_weight(&planner->tally, i);
        double allowed = MAX(margin(planner, i) * weight, (double)planner->heaviest_light);
        if (fabs(surplus(planner, i, filled)) > (weight > 0 ? allowed : 0))
            return true;
    }
    return false;
}

/* Gives about `amount`, and at least one slot if that helps. A slot without load goes only to keep
 * a range whole. Returns whether any was given. */
static bool give_light_slots(struct planner *planner, size_t giver, size_t taker, double amount)
{
    struct tally *tally = &planner->tally;
    size_t count;
    struct tally_run *runs = tally_offer(tally, giver, taker, planner->light_limit, &count);
    double given = 0;
    bool enough = false;
    for (const struct tally_run *run = runs; !enough && run < runs + count; run++) {
        for (int i = 0, next = 0; !enough && i < run->length; i++) {
            uint64_t load = planner->loads->of[run->start + i * run->step];
            if (load == 0)
                continue;
            enough = (given > 0 && given + (double)load / 2 > amount) ||
                     level(planner, taker, tally->loads[taker] + load) >=
                         level(planner, giver, tally->loads[giver]);
            while (!enough && next <= i)
                tally_give(tally, run->start + next++ * run->step, taker);
            given += enough ? 0 : (double)load;
        }
    }
    free(runs);
    return given > 0;
}

static void level_light_slots(struct planner *planner)
{
    double filled = fill_level(planner);
    if (!is_uneven(planner, filled))
        return;
    memset(planner->settled, false, planner->count);
    for (;;) {
        size_t giver = NO_GROUP, taker = NO_GROUP;
        double highest = 0, lowest = INFINITY;
        for (size_t i = 0; i < planner->count; i++) {
            double own = level(planner, i, planner->tally.loads[i]);
            double extra = surplus(planner, i, filled);
            if (extra > 0 && own > highest) {
                highest = own;
                giver = i;
            } else if (extra < 0 && own < lowest && !planner->settled[i]) {
                lowest = own;
                taker = i;
            }
        }
        double close_enough = planner->loads->tolerance * planner->mean_level / 5;
        if (giver == NO_GROUP || taker == NO_GROUP || highest - lowest < close_enough)
            return;
        double amount = MIN(surplus(planner, giver, filled), -surplus(planner, taker, filled));
        planner->settled[taker] = !give_light_slots(planner, giver, taker, amount);
    }
}

static int compare_heavy_slots(const void *left_pointer, const void *right_pointer, void *context)
{
    const uint64_t *loads = context;
    uint16_t left = *(const uint16_t *)left_pointer, right = *(const uint16_t *)right_pointer;
    if (loads[left] != loads[right])
        return loads[left] > loads[right] ? -1 : 1;
    return left - right;
}

static void classify_slots(struct planner *planner)
{
    const struct slot_loads *loads = planner->loads;
    double weight = 0, weighted_groups = 0;
    for (size_t i = 0; i < planner->count; i++) {
        planner->total += (double)planner->tally.loads[i];
        weight += tally_weight(&planner->tally, i);
        weighted_groups += tally_weight(&planner->tally, i) > 0;
    }
    planner->mean_level = planner->total / weight;
    planner->light_limit = (uint64_t)(loads->tolerance * planner->total / weighted_groups);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (loads->of[slot] > planner->light_limit) {
            planner->heavy_slots[planner->heavy_count++] = (uint16_t)slot;
            planner->heavy_loads[planner->tally.owners[slot]] += loads->of[slot];
        } else {
            planner->heaviest_light = MAX(planner->heaviest_light, loads->of[slot]);
        }
    }
    qsort_r(planner->heavy_slots, planner->heavy_count, sizeof(*planner->heavy_slots),
            compare_heavy_slots, (void *)loads->of);
}

/* Returns whether it changed anything. */
static bool plan_round(struct assignment *assignment, const struct topology *topology,
                       const struct slot_loads *loads)
{
    struct planner *planner = memory_new(1, sizeof(*planner));
    tally_open(&planner->tally, topology, assignment, loads->of);
    planner->loads = loads;
    planner->count = topology->group_count;
    planner->heavy_loads = memory_new(planner->count, sizeof(*planner->heavy_loads));
    planner->settled = memory_new(planner->count, sizeof(*planner->settled));
    classify_slots(planner);
    place_heavy_slots(planner);
    level_light_slots(planner);
    bool changed = planner->tally.changes > 0;
    tally_close(&planner->tally);
    free(planner->settled);
    free(planner->heavy_loads);
    free(planner);

    /* A group without a weight is left with slots that have no load. */
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        if (topology->groups[assignment->owners[slot]].weight == 0) {
            by_slots_drain(assignment, topology, assignment->owners[slot]);
            changed = true;
        }
    }
    return changed;
}

void by_load_balance(struct assignment *assignment, const struct topology *topology,
                     const struct slot_loads *loads)
{
    while (plan_round(assignment, topology, loads))
        continue;
}
