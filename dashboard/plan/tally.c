#include "dashboard/plan/tally.h"

#include <stdlib.h>

#include "common/memory.h"

void tally_open(struct tally *tally, const struct topology *topology, struct assignment *assignment,
                const uint64_t *slot_loads)
{
    *tally = (struct tally){.topology = topology,
                            .owners = assignment->owners,
                            .slot_loads = slot_loads,
                            .loads = memory_new(topology->group_count, sizeof(uint64_t))};
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        tally->loads[tally->owners[slot]] += tally_slot_load(tally, slot);
}

void tally_close(struct tally *tally)
{
    free(tally->loads);
}

void tally_give(struct tally *tally, unsigned slot, size_t taker)
{
    tally->loads[tally->owners[slot]] -= tally_slot_load(tally, slot);
    tally->loads[taker] += tally_slot_load(tally, slot);
    tally->owners[slot] = (uint16_t)taker;
    tally->changes++;
}

static int compare_runs(const void *left_pointer, const void *right_pointer)
{
    const struct tally_run *left = left_pointer, *right = right_pointer;
    if (left->adjoins != right->adjoins)
        return right->adjoins - left->adjoins;
    return left->length != right->length ? left->length - right->length
                                         : left->start - right->start;
}

struct tally_run *tally_offer(const struct tally *tally, size_t giver, size_t taker,
                              uint64_t heaviest, size_t *count)
{
    const uint16_t *owners = tally->owners;
    size_t room = 16;
    struct tally_run *runs = memory_new(room, sizeof(*runs));
    *count = 0;
    for (int end = 0; end < SLOT_COUNT; end++) {
        int first = end;
        while (end < SLOT_COUNT && owners[end] == giver && tally_slot_load(tally, end) <= heaviest)
            end++;
        if (end == first)
            continue;
        if (*count == room)
            runs = memory_resize(runs, room *= 2, sizeof(*runs));
        bool below = first > 0 && owners[first - 1] == taker;
        bool above = end < SLOT_COUNT && owners[end] == taker;
        runs[(*count)++] = (struct tally_run){.start = below ? first : end - 1,
                                              .step = below ? 1 : -1,
                                              .length = end - first,
                                              .adjoins = below || above};
    }
    qsort(runs, *count, sizeof(*runs), compare_runs);
    return runs;
}
