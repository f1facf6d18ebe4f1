/* Walks through a model of servers that, like Redis, visit their buckets with the bits reversed. */
#include "proxy/keyspace/scan_cursor.h"

#include "common/memory.h"
#include "tests/unit/scratch.h"

enum {
    KEY_COUNT = 512,
    KEY_SPACING = SLOT_COUNT / KEY_COUNT,
    BUCKET_BITS = 6,
    MOST_GROUPS = 9,
    STEP_LIMIT = 5000,
};

struct model {
    struct topology *topology;
    uint32_t runs[MOST_GROUPS]; /* by index: each server's run_id, and the seed of its hashes */
    unsigned sightings[KEY_COUNT];
    uint64_t cursor, random;
};

static unsigned draw(struct model *model, unsigned limit)
{
    model->random = model->random * 6364136223846793005 + 1442695040888963407;
    return (model->random >> 33) % limit;
}

static void add_group(struct model *model, int gap)
{
    model->runs[model->topology->group_count] = draw(model, UINT32_MAX);
    topology_add_group(model->topology, model->topology->last_group + gap,
                       &(struct topology_server){0}, 1);
}

static void commit_move(struct model *model, size_t group)
{
    struct topology *topology = model->topology;
    topology->moves[0].to = topology->groups[group].id;
    topology_set_step(topology, topology->moves, MOVE_CLEANING);
    topology_remove_move(topology, topology->moves);
    topology->epoch++;
}

static void give(struct model *model, unsigned first, unsigned count, size_t group)
{
    uint16_t move = topology_add_move(model->topology, 0, 0);
    for (unsigned slot = first; slot < first + count && slot < SLOT_COUNT; slot++)
        if (model->topology->owners[slot] != group)
            model->topology->moving[slot] = move;
    commit_move(model, group);
}

static void remove_group(struct model *model, size_t group)
{
    struct topology *topology = model->topology;
    uint16_t move = topology_add_move(topology, 0, 0);
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (topology->owners[slot] == group)
            topology->moving[slot] = move;
    commit_move(model, (group + 1) % topology->group_count);
    topology_remove_group(topology, &topology->groups[group]);
    memmove(&model->runs[group], &model->runs[group + 1],
            (topology->group_count - group) * sizeof(*model->runs));
}

/* `model` is zeroed, or has been begun before. */
static void begin(struct model *model, size_t group_count, uint64_t seed)
{
    topology_release(model->topology);
    *model = (struct model){.topology = topology_new(), .random = seed};
    for (size_t group = 0; group < group_count; group++)
        add_group(model, seed % 10 == 9 ? 9000 : 1);
    model->topology->commits = seed * 7;
    topology_spread_slots(model->topology);
    topology_summarise(model->topology);
}

static unsigned reversed(uint64_t bucket)
{
    unsigned result = 0;
    for (unsigned bit = 0; bit < BUCKET_BITS; bit++)
        result = result << 1 | (bucket >> bit & 1);
    return result;
}

/* One question. Returns whether the walk goes on. */
static bool advance(struct model *model)
{
    const struct topology *topology = model->topology;
    struct scan_step step = scan_cursor_open(topology, model->cursor);
    assert_true(step.group < topology->group_count);
    const uint32_t *run = &model->runs[step.group];
    struct slice run_id = {(const char *)run, sizeof(*run)};
    if (!scan_step_holds(topology, &step, run_id)) {
        model->cursor = scan_cursor_back(topology, &step);
        assert_int_not_equal(model->cursor, 0);
        return true;
    }
    unsigned first = reversed(step.server_cursor), age = scan_step_age_limit(topology, &step);
    unsigned limit = first + 4 + scan_step_stride(&step) * (1 << BUCKET_BITS) / KEY_COUNT;
    for (unsigned key = 0; key < KEY_COUNT; key++) {
        unsigned slot = key * KEY_SPACING;
        unsigned place = (uint32_t)((key ^ *run) * 2654435761U) >> (32 - BUCKET_BITS);
        if (topology->owners[slot] == step.group && (!age || topology->ages[slot] < age) &&
            place >= first && place < limit)
            model->sightings[key]++;
    }
    model->cursor =
        scan_cursor_after(topology, &step, run_id, limit >> BUCKET_BITS ? 0 : reversed(limit));
    assert_true(model->cursor < (uint64_t)1 << 53);
    return model->cursor != 0;
}

static void finish(struct model *model)
{
    for (unsigned steps = 0; advance(model); steps++)
        assert_true(steps < STEP_LIMIT);
}

static void advance_into(struct model *model, size_t group)
{
    while (scan_cursor_open(model->topology, model->cursor).group != group)
        assert_true(advance(model));
    assert_true(advance(model));
}

static void expect_sightings(const struct model *model, unsigned first_slot, unsigned most)
{
    for (unsigned key = first_slot / KEY_SPACING; key < KEY_COUNT; key++)
        assert_in_range(model->sightings[key], 1, most);
}

static void disturb(struct model *model)
{
    unsigned kind = draw(model, 12), groups = model->topology->group_count;
    unsigned first = draw(model, SLOT_COUNT), count = 1 << draw(model, 13);
    if (kind == 0 && groups < MOST_GROUPS) {
        add_group(model, 1);
    } else if (kind == 1) {
        model->runs[draw(model, groups)] = draw(model, UINT32_MAX);
    } else if (kind == 2 && groups > 1) {
        remove_group(model, draw(model, groups));
    } else if (kind == 3) {
        model->topology->owners[first - first % KEY_SPACING] = draw(model, groups);
        topology_summarise(model->topology);
    } else {
        size_t former = model->topology->owners[first];
        give(model, first, count, draw(model, groups));
        if (kind == 4)
            give(model, first, count, former);
    }
}

static void an_undisturbed_walk_gives_each_key_once_however_slots_are_spread(void **state)
{
    (void)state;
    struct model model = {0};
    for (unsigned seed = 0; seed < 30; seed++) {
        begin(&model, 1 + seed % 5, seed);
        for (unsigned change = 0; change < seed; change++)
            disturb(&model);
        finish(&model);
        expect_sightings(&model, 0, 1);
    }
    topology_release(model.topology);
}

static void a_walk_ends_and_misses_nothing_whatever_happens_to_slots_and_groups(void **state)
{
    (void)state;
    struct model model = {0};
    for (unsigned seed = 0; seed < 200; seed++) {
        begin(&model, 1 + seed % 4, seed);
        for (unsigned steps = 0; advance(&model); steps++) {
            assert_true(steps < STEP_LIMIT);
            if (draw(&model, 3 + seed % 30) == 0)
                disturb(&model);
        }
        expect_sightings(&model, 0, STEP_LIMIT);
    }
    topology_release(model.topology);
}

static void moves_among_later_groups_and_other_groups_coming_and_going_cost_nothing(void **state)
{
    (void)state;
    struct model model = {0};
    begin(&model, 6, 1);
    give(&model, 0, 3000, 1);
    advance_into(&model, 3);
    topology_remove_group(model.topology, model.topology->groups);
    memmove(model.runs, model.runs + 1, 5 * sizeof(*model.runs));
    add_group(&model, 100);
    for (unsigned move = 0; move < 400; move++) {
        give(&model, 15000, 1000, 3 + move % 3);
        if (move % 100 == 0)
            assert_true(advance(&model));
    }
    model.runs[0]++;
    model.runs[4]++;
    finish(&model);
    expect_sightings(&model, 0, 1);
    topology_release(model.topology);
}

static void with_a_move_after_every_step_it_ends_and_repeats_only_moved_slots(void **state)
{
    (void)state;
    struct model model = {0};
    for (unsigned seed = 0; seed < 8; seed++) {
        begin(&model, 3, seed);
        unsigned moves = 0;
        for (; advance(&model); moves++) {
            assert_true(moves < 100);
            give(&model, moves * KEY_SPACING, KEY_SPACING, 1 + draw(&model, 2));
        }
        expect_sightings(&model, 0, 3);
        expect_sightings(&model, moves * KEY_SPACING, 1);
    }
    topology_release(model.topology);
}

static void a_walk_misses_nothing_after_more_commits_than_its_cursor_can_count(void **state)
{
    (void)state;
    struct model model = {0};
    for (unsigned commits = 190; commits < 260; commits += 11) {
        begin(&model, 3, 1);
        advance_into(&model, 1);
        give(&model, 15000, 1000, 0);
        for (unsigned commit = 1; commit < commits; commit++)
            give(&model, 0, 1, commit % 2);
        finish(&model);
        expect_sightings(&model, 0, 3);
        expect_sightings(&model, KEY_SPACING, commits == 190 ? 1 : 2);
    }
    topology_release(model.topology);
}

static void a_proxy_that_is_behind_does_not_end_the_walk_of_one_that_is_not(void **state)
{
    (void)state;
    struct model model = {0};
    for (size_t source = 0; source < 2; source++) {
        begin(&model, 3, 1);
        struct topology *behind = topology_copy(model.topology);
        assert_true(advance(&model));
        give(&model, source * 6000, 1000, 2);
        give(&model, 12000, 1000, source * 2);
        advance_into(&model, 2);
        assert_int_equal(scan_cursor_open(behind, model.cursor).group, 0);
        topology_release(behind);
    }
    topology_release(model.topology);
}

static void any_number_begins_a_walk_that_ends(void **state)
{
    (void)state;
    struct model model = {0};
    for (unsigned seed = 0; seed < 300; seed++) {
        begin(&model, 1 + seed % 7, seed);
        model.cursor = model.random >> seed % 64;
        finish(&model);
    }
    topology_release(model.topology);
}

/* Returns how many bits of a server's cursor come back. */
static unsigned bits_kept(const struct topology *topology)
{
    struct scan_step first = scan_cursor_open(topology, 0);
    uint64_t kept = 0;
    for (uint64_t given = 1; given >> 31 == 0; given += given + 1) {
        uint64_t cursor = scan_cursor_after(topology, &first, slice_of("run"), given);
        assert_in_range(cursor, 1, ((uint64_t)1 << 53) - 1);
        struct scan_step step = scan_cursor_open(topology, cursor);
        assert_true(step.server_cursor == given || step.server_cursor == kept);
        kept = step.server_cursor;
        assert_true(scan_step_holds(topology, &step, slice_of("run")));
        assert_true(topology || !scan_step_holds(topology, &step, slice_of("another")));
        if (kept != given) {
            cursor = scan_cursor_after(topology, &step, slice_of("run"), given);
            assert_int_equal(scan_cursor_open(topology, cursor).setbacks, 1);
        }
    }
    return __builtin_popcountll(kept);
}

static void a_servers_cursor_comes_back_as_far_as_it_fits_and_else_strides_grow(void **state)
{
    (void)state;
    assert_int_equal(bits_kept(NULL), 31);
    static const int cases[][2] = {{8, 29}, {64, 26}, {1024, 22}, {16384, 18}, {INT32_MAX, 29}};
    struct model model = {0};
    for (size_t index = 0; index < ARRAY_LENGTH(cases); index++) {
        begin(&model, 1, 1);
        model.topology->groups[0].id = model.topology->last_group = cases[index][0];
        assert_int_equal(bits_kept(model.topology), cases[index][1]);
    }
    topology_release(model.topology);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_undisturbed_walk_gives_each_key_once_however_slots_are_spread),
        cmocka_unit_test(a_walk_ends_and_misses_nothing_whatever_happens_to_slots_and_groups),
        cmocka_unit_test(moves_among_later_groups_and_other_groups_coming_and_going_cost_nothing),
        cmocka_unit_test(with_a_move_after_every_step_it_ends_and_repeats_only_moved_slots),
        cmocka_unit_test(a_walk_misses_nothing_after_more_commits_than_its_cursor_can_count),
        cmocka_unit_test(a_proxy_that_is_behind_does_not_end_the_walk_of_one_that_is_not),
        cmocka_unit_test(any_number_begins_a_walk_that_ends),
        cmocka_unit_test(a_servers_cursor_comes_back_as_far_as_it_fits_and_else_strides_grow),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
