#include "dashboard/plan/by_slots.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "dashboard/plan/tally.h"

struct claim {
    size_t group;
    bool has_one_more; /* than its share rounded down, so rounding up spares a move */
    int64_t remainder;
};

static void hand_over(struct tally *tally, const uint64_t *quotas, size_t giver, size_t taker)
{
    if (tally->loads[giver] <= quotas[giver] || tally->loads[taker] >= quotas[taker])
        return;
    uint64_t left = MIN(tally->loads[giver] - quotas[giver], quotas[taker] - tally->loads[taker]);
    size_t count;
    struct tally_run *runs = tally_offer(tally, giver, taker, 1, &count);
    for (const struct tally_run *run = runs; run < runs + count; run++) {
        for (int i = 0; i < run->length && left > 0; i++, left--)
            tally_give(tally, run->start + i * run->step, taker);
    }
    free(runs);
}

/* Each handing over settles one of its two groups, so there are fewer moves than groups. Neighbours
 * go first, since they only shift a boundary. */
static void meet_quotas(struct tally *tally, const uint64_t *quotas)
{
    for (unsigned slot = 1; slot < SLOT_COUNT; slot++) {
        size_t below = tally->owners[slot - 1], above = tally->owners[slot];
        hand_over(tally, quotas, below, above);
        hand_over(tally, quotas, above, below);
    }
    size_t count = tally->topology->group_count;
    for (size_t giver = 0, taker = 0; giver < count && taker < count;) {
        if (tally->loads[giver] <= quotas[giver])
            giver++;
        else if (tally->loads[taker] >= quotas[taker])
            taker++;
        else
            hand_over(tally, quotas, giver, taker);
    }
}

static int compare_claims(const void *left_pointer, const void *right_pointer)
{
    const struct claim *left = left_pointer, *right = right_pointer;
    if (left->has_one_more != right->has_one_more)
        return right->has_one_more - left->has_one_more;
    if (left->remainder != right->remainder)
        return left->remainder > right->remainder ? -1 : 1;
    return left->group < right->group ? -1 : 1;
}

void by_slots_balance(struct assignment *assignment, const struct topology *topology)
{
    struct tally tally;
    tally_open(&tally, topology, assignment, NULL);
    size_t count = topology->group_count, claim_count = 0, spare = SLOT_COUNT;
    int64_t total_weight = 0;
    for (size_t i = 0; i < count; i++)
        total_weight += tally_weight(&tally, i);

    uint64_t *quotas = memory_new(count, sizeof(*quotas));
    struct claim *claims = memory_new(count, sizeof(*claims));
    for (size_t i = 0; i < count; i++) {
        lldiv_t share = lldiv((int64_t)SLOT_COUNT * tally_weight(&tally, i), total_weight);
        quotas[i] = share.quot;
        spare -= quotas[i];
        if (share.rem > 0)
            claims[claim_count++] = (struct claim){i, tally.loads[i] > quotas[i], share.rem};
    }
    qsort(claims, claim_count, sizeof(*claims), compare_claims);
    for (size_t i = 0; i < spare; i++)
        quotas[claims[i].group]++;
    meet_quotas(&tally, quotas);
    free(claims);
    free(quotas);
    tally_close(&tally);
}

void by_slots_drain(struct assignment *assignment, const struct topology *topology, size_t group)
{
    struct tally tally;
    tally_open(&tally, topology, assignment, NULL);
    size_t count = topology->group_count;
    uint64_t *quotas = memory_new(count, sizeof(*quotas));
    memcpy(quotas, tally.loads, count * sizeof(*quotas));
    for (; quotas[group] > 0; quotas[group]--) {
        size_t neediest = group;
        double greatest = 0;
        for (size_t i = 0; i < count; i++) {
            double need = tally_weight(&tally, i) / ((double)quotas[i] + 0.5);
            if (i != group && need > greatest) {
                greatest = need;
                neediest = i;
            }
        }
        quotas[neediest]++;
    }
    meet_quotas(&tally, quotas);
    free(quotas);
    tally_close(&tally);
}
