/* The planners, on seeded random clusters. KEYWAY_LONG=1 tries many more. */
#include <math.h>
#include <sys/param.h>

#include "common/memory.h"
#include "dashboard/plan/by_load.h"
#include "dashboard/plan/by_slots.h"
#include "dashboard/plan/slot_set.h"
#include "tests/unit/scratch.h"

#define TOLERANCE 0.05

enum {
    MOST_GROUPS = 501
};

static struct slot_loads loads = {.tolerance = TOLERANCE};
static unsigned short random_state[3];

static unsigned below(unsigned limit)
{
    return (unsigned)nrand48(random_state) % limit;
}

static unsigned seed_count(void)
{
    return getenv("KEYWAY_LONG") ? 1000 : 24;
}

/* The first `owning` groups own equal ranges. */
static struct topology *new_cluster(int owning, int empty)
{
    struct topology *topology = topology_new();
    for (int id = 1; id <= owning + empty; id++) {
        topology_add_group(topology, id, &(struct topology_server){0}, 1);
        if (id == owning)
            topology_spread_slots(topology);
    }
    return topology;
}

static struct topology *random_cluster(unsigned seed)
{
    memcpy(random_state, (unsigned short[]){7, seed, seed * 31}, sizeof(random_state));
    struct topology *topology = new_cluster(1 + (int)below(12), 1 + (int)below(3));
    for (unsigned cuts = below(3) ? below(40) : 0; cuts > 0; cuts--) {
        unsigned first = below(SLOT_COUNT), end = first + below(1500);
        uint16_t owner = below(topology->group_count);
        for (unsigned slot = first; slot < MIN(end, SLOT_COUNT); slot++)
            topology->owners[slot] = owner;
    }
    for (size_t i = 1; seed % 2 && i < topology->group_count; i++)
        topology->groups[i].weight = (int)below(5);
    return topology;
}

struct outcome {
    double before[MOST_GROUPS], after[MOST_GROUPS], share[MOST_GROUPS];
    double moved, excess; /* the latter is what the groups had beyond their shares */
    unsigned moved_slots, added_ranges;
    bool gave[MOST_GROUPS], took[MOST_GROUPS];
};

/* Makes the assignment the topology's. */
static struct outcome carry_out(struct topology *topology, const struct assignment *assignment,
                                const uint64_t *slot_loads)
{
    struct outcome outcome = {0};
    double total = 0, weight = 0;
    int ranges = 0;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        double load = slot_loads ? (double)slot_loads[slot] : 1;
        uint16_t from = topology->owners[slot], to = assignment->owners[slot];
        total += load;
        outcome.before[from] += load;
        outcome.after[to] += load;
        if (slot > 0)
            ranges += (to != assignment->owners[slot - 1]) - (from != topology->owners[slot - 1]);
        if (from != to) {
            outcome.moved += load;
            outcome.moved_slots++;
            outcome.gave[from] = outcome.took[to] = true;
        }
    }
    outcome.added_ranges = MAX(ranges, 0);
    for (size_t i = 0; i < topology->group_count; i++)
        weight += topology->groups[i].weight;
    for (size_t i = 0; i < topology->group_count; i++) {
        outcome.share[i] = total * topology->groups[i].weight / weight;
        outcome.excess += MAX(outcome.before[i] - outcome.share[i], 0);
    }
    memcpy(topology->owners, assignment->owners, sizeof(topology->owners));
    return outcome;
}

static struct outcome balance(struct topology *topology, const struct slot_loads *measured)
{
    struct assignment assignment;
    assignment_init(&assignment, topology);
    if (measured)
        by_load_balance(&assignment, topology, measured);
    else
        by_slots_balance(&assignment, topology);
    return carry_out(topology, &assignment, measured ? measured->of : NULL);
}

#define CHECK(seed, condition)                                                                     \
    do {                                                                                           \
        if (!(condition))                                                                          \
            fail_msg("seed %u: %s", seed, #condition);                                             \
    } while (0)

static void by_slots_gives_exact_shares_with_the_fewest_moves(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < seed_count(); seed++) {
        struct topology *topology = random_cluster(seed);
        struct outcome outcome = balance(topology, NULL);
        double must_give = 0, must_take = 0;
        for (size_t i = 0; i < topology->group_count; i++) {
            CHECK(seed, fabs(outcome.after[i] - outcome.share[i]) < 1);
            CHECK(seed, !outcome.gave[i] || !outcome.took[i]);
            must_give += MAX(outcome.before[i] - ceil(outcome.share[i]), 0);
            must_take += MAX(floor(outcome.share[i]) - outcome.before[i], 0);
        }
        CHECK(seed, outcome.moved == MAX(must_give, must_take));
        CHECK(seed, outcome.added_ranges < topology->group_count);
        CHECK(seed, balance(topology, NULL).moved_slots == 0);
        topology_release(topology);
    }
}

static void draining_moves_only_that_group_and_favours_the_needy(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < seed_count(); seed++) {
        struct topology *topology = random_cluster(seed);
        size_t leaving = 1 + below(topology->group_count - 1);
        if (seed % 3 == 0)
            balance(topology, NULL);
        struct assignment assignment;
        assignment_init(&assignment, topology);
        by_slots_drain(&assignment, topology, leaving);
        topology->groups[leaving].weight = 0;
        struct outcome outcome = carry_out(topology, &assignment, NULL);
        CHECK(seed, outcome.after[leaving] == 0 && outcome.moved == outcome.before[leaving]);
        for (size_t i = 0; i < topology->group_count; i++) {
            CHECK(seed, !outcome.took[i] || outcome.after[i] < outcome.share[i] + 2);
            CHECK(seed, seed % 3 != 0 || outcome.after[i] > outcome.share[i] - 2);
        }
        topology_release(topology);
    }
}

static void by_load_evens_light_slots_and_ignores_noise(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < seed_count(); seed++) {
        struct topology *topology = random_cluster(seed);
        unsigned dense_from = below(SLOT_COUNT);
        for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
            loads.of[slot] = (uint64_t)below(1000) * (slot < dense_from ? 100 : 300);
        struct outcome outcome = balance(topology, &loads);
        for (size_t i = 0; i < topology->group_count; i++) {
            CHECK(seed, fabs(outcome.after[i] - outcome.share[i]) <= TOLERANCE * outcome.share[i]);
        }
        CHECK(seed, outcome.moved <= outcome.excess * 1.02);
        CHECK(seed, outcome.added_ranges <= 2 * topology->group_count);
        CHECK(seed, balance(topology, &loads).moved_slots == 0);
        for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
            loads.of[slot] = loads.of[slot] * (90 + below(21)) / 100;
        CHECK(seed, outcome.moved_slots == 0 || balance(topology, &loads).moved_slots == 0);
        topology_release(topology);
    }
}

static double peak(const struct topology *topology, const double *amounts)
{
    double highest = 0;
    for (size_t i = 0; i < topology->group_count; i++)
        if (amounts[i] > 0)
            highest =
                MAX(highest, topology->groups[i].weight ? amounts[i] / topology->groups[i].weight
                                                        : INFINITY);
    return highest;
}

static void by_load_copes_with_any_mix_of_heavy_slots(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < seed_count(); seed++) {
        struct topology *topology = random_cluster(seed);
        unsigned light = seed % 3 ? 1 + below(200) : 1;
        for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
            loads.of[slot] = below(light);
        double heaviest = light;
        for (unsigned count = below(60); count > 0; count--) {
            uint64_t load = (uint64_t)(1 + below(1000)) << below(14);
            loads.of[below(SLOT_COUNT)] = load;
            heaviest = MAX(heaviest, (double)load);
        }
        struct outcome outcome = balance(topology, &loads);
        double mean_level = outcome.share[0]; /* the first group's weight is 1 */
        CHECK(seed,
              peak(topology, outcome.after) <= peak(topology, outcome.before) * (1 + TOLERANCE));
        CHECK(seed, peak(topology, outcome.after) <= mean_level * (1 + 2 * TOLERANCE) + heaviest);
        for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
            CHECK(seed, topology->groups[topology->owners[slot]].weight > 0);
        CHECK(seed, balance(topology, &loads).moved_slots == 0);
        topology_release(topology);
    }
}

static void a_huge_slot_stays_and_two_are_parted(void **state)
{
    (void)state;
    struct topology *topology = new_cluster(3, 0);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        loads.of[slot] = 100;
    loads.of[10] = 3000000;
    struct outcome outcome = balance(topology, &loads);
    assert_int_equal(topology->owners[10], 0);
    assert_true(outcome.after[0] < 3020000 && fabs(outcome.after[1] - outcome.after[2]) < 20000);

    memset(loads.of, 0, sizeof(loads.of));
    topology_spread_slots(topology);
    loads.of[10] = 3000000;
    assert_int_equal(balance(topology, &loads).moved_slots, 0);
    loads.of[20] = 2000000;
    assert_int_equal(balance(topology, &loads).moved_slots, 1);
    assert_int_not_equal(topology->owners[20], 0);
    topology_release(topology);
}

static void five_hundred_groups_fit_in_the_limit_on_moves(void **state)
{
    (void)state;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        loads.of[slot] = 900 + below(200);
    for (int i = 0; i < 4; i++) {
        int empty = i % 2 ? 250 : 1;
        struct topology *topology = new_cluster(500 - empty, empty),
                        *draft = topology_copy(topology);
        struct outcome outcome = balance(topology, i < 2 ? NULL : &loads);
        for (size_t group = 0; group < 500; group++)
            assert_true(fabs(outcome.after[group] - outcome.share[group]) <
                        0.07 * outcome.share[group]);
        struct assignment assignment;
        assignment_init(&assignment, topology);
        assert_true(assignment_add_moves(&assignment, draft));
        struct error error;
        assert_true(topology_validate_moves(draft, &error));
        assert_int_equal(balance(topology, i < 2 ? NULL : &loads).moved_slots, 0);
        topology_release(topology);
        topology_release(draft);
    }
}

static void moves_beyond_the_limit_are_left_for_later(void **state)
{
    (void)state;
    struct topology *draft = new_cluster(100, 0);
    struct assignment assignment;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        assignment.owners[slot] = slot % 100;
    assert_false(assignment_add_moves(&assignment, draft));
    assert_int_equal(draft->move_count, TOPOLOGY_MOVE_LIMIT);
    topology_release(draft);
}

static void lists_of_slots_are_read_strictly(void **state)
{
    (void)state;
    struct slot_set set;
    struct error error;
    assert_true(slot_set_parse(&set, "16383, 5-9,0,7-10", &error));
    json_t *ranges = slot_set_to_json(&set);
    assert_string_equal(slot_ranges_describe(ranges).text, "0,5-10,16383");
    assert_int_equal(slot_ranges_count(ranges), 8);
    json_decref(ranges);
    const char *wrong[] = {"",      "-1",    "1-",  "1,",   ",1",  "9-3",
                           "16384", "1-2-3", "1 2", "0x10", "1.5", "99999999999999999999"};
    for (size_t i = 0; i < ARRAY_LENGTH(wrong); i++)
        assert_false(slot_set_parse(&set, wrong[i], &error));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(by_slots_gives_exact_shares_with_the_fewest_moves),
        cmocka_unit_test(draining_moves_only_that_group_and_favours_the_needy),
        cmocka_unit_test(by_load_evens_light_slots_and_ignores_noise),
        cmocka_unit_test(by_load_copes_with_any_mix_of_heavy_slots),
        cmocka_unit_test(a_huge_slot_stays_and_two_are_parted),
        cmocka_unit_test(five_hundred_groups_fit_in_the_limit_on_moves),
        cmocka_unit_test(moves_beyond_the_limit_are_left_for_later),
        cmocka_unit_test(lists_of_slots_are_read_strictly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
