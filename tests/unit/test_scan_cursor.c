/* Walks through a model of servers that, like Redis, visit their buckets with the bits reversed. */
#include "proxy/keyspace/scan_cursor.h"

#include "common/memory.h"
#include "common/slot.h"
#include "tests/unit/scratch.h"

enum {
    KEY_COUNT = 512,
    BUCKET_BITS = 6,
    MOST_GROUPS = 9,
    STEP_LIMIT = 5000,
};

struct model {
    uint16_t owners[SLOT_COUNT];
    size_t group_count;
    uint32_t runs[MOST_GROUPS]; /* each server's run_id, and the seed of its hashes */
    unsigned sightings[KEY_COUNT];
    uint64_t cursor, random;
};

static unsigned draw(struct model *model, unsigned limit)
{
    model->random = model->random * 6364136223846793005 + 1442695040888963407;
    return (model->random >> 33) % limit;
}

static void give(struct model *model, unsigned first, unsigned count, size_t group)
{
    for (unsigned slot = first; slot < first + count && slot < SLOT_COUNT; slot++)
        model->owners[slot] = group;
}

static void begin(struct model *model, size_t group_count, uint64_t seed)
{
    *model = (struct model){.group_count = group_count, .random = seed};
    for (size_t group = 0; group < group_count; group++)
        give(model, group * SLOT_COUNT / group_count, SLOT_COUNT, group);
    for (size_t group = 0; group < MOST_GROUPS; group++)
        model->runs[group] = draw(model, UINT32_MAX);
}

static struct scan_map map_of(const struct model *model)
{
    return (struct scan_map){model->owners, model->group_count};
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
    struct scan_step step = scan_cursor_open(map_of(model), model->cursor);
    assert_true(step.group < model->group_count);
    const uint32_t *run = &model->runs[step.group];
    struct slice run_id = {(const char *)run, sizeof(*run)};
    if (!scan_step_holds(map_of(model), &step, run_id)) {
        model->cursor = scan_cursor_back(map_of(model), &step);
        assert_int_not_equal(model->cursor, 0);
        return true;
    }
    unsigned first = reversed(step.server_cursor);
    unsigned limit = first + 4 + scan_step_stride(&step) * (1 << BUCKET_BITS) / KEY_COUNT;
    for (unsigned key = 0; key < KEY_COUNT; key++) {
        unsigned slot = key * (SLOT_COUNT / KEY_COUNT);
        unsigned place = (uint32_t)((key ^ *run) * 2654435761U) >> (32 - BUCKET_BITS);
        if (model->owners[slot] == step.group && slot >= step.floor && place >= first &&
            place < limit)
            model->sightings[key]++;
    }
    model->cursor =
        scan_cursor_after(map_of(model), &step, run_id, limit >> BUCKET_BITS ? 0 : reversed(limit));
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
    while (scan_cursor_open(map_of(model), model->cursor).group != group)
        assert_true(advance(model));
    assert_true(advance(model));
}

static void expect_sightings(const struct model *model, unsigned key_count, unsigned most)
{
    for (unsigned key = 0; key < key_count; key++)
        assert_in_range(model->sightings[key], 1, most);
}

static void disturb(struct model *model)
{
    unsigned kind = draw(model, 8);
    if (kind == 0 && model->group_count < MOST_GROUPS)
        model->group_count++;
    if (kind == 1)
        model->runs[draw(model, model->group_count)] = draw(model, UINT32_MAX);
    unsigned first = draw(model, SLOT_COUNT), count = 1 << draw(model, 13);
    if (kind != 1)
        give(model, first, count, draw(model, model->group_count));
}

static void an_undisturbed_walk_gives_each_key_once_however_slots_are_spread(void **state)
{
    (void)state;
    struct model model;
    for (unsigned seed = 0; seed < 50; seed++) {
        begin(&model, 1 + seed % 5, seed);
        for (unsigned change = 0; change < seed; change++)
            disturb(&model);
        finish(&model);
        expect_sightings(&model, KEY_COUNT, 1);
    }
}

static void a_walk_ends_and_misses_nothing_while_slots_move_and_servers_restart(void **state)
{
    (void)state;
    struct model model;
    for (unsigned seed = 0; seed < 300; seed++) {
        begin(&model, 1 + seed % 4, seed);
        for (unsigned steps = 0; advance(&model); steps++) {
            assert_true(steps < STEP_LIMIT);
            if (draw(&model, 4 + seed % 30) == 0)
                disturb(&model);
        }
        expect_sightings(&model, KEY_COUNT, STEP_LIMIT);
    }
}

static void moves_among_finished_groups_or_among_later_ones_cost_nothing(void **state)
{
    (void)state;
    struct model model;
    begin(&model, 5, 1);
    advance_into(&model, 2);
    give(&model, 100, 1000, 1);
    give(&model, 15000, 1000, 3);
    model.runs[0]++;
    model.runs[4]++;
    finish(&model);
    expect_sightings(&model, KEY_COUNT, 1);
}

static void a_setback_does_not_repeat_the_slots_below_the_floor(void **state)
{
    (void)state;
    struct model model;
    begin(&model, 4, 1);
    advance_into(&model, 3);
    model.runs[3]++;
    give(&model, 0, 1000, 3);
    finish(&model);
    expect_sightings(&model, KEY_COUNT / 4 * 3, 1);
    expect_sightings(&model, KEY_COUNT, 2);
}

static void any_number_begins_a_walk_that_ends(void **state)
{
    (void)state;
    struct model model;
    for (unsigned seed = 0; seed < 300; seed++) {
        begin(&model, 1 + seed % 7, seed);
        model.cursor = model.random >> seed % 64;
        finish(&model);
    }
}

static void a_servers_cursor_comes_back_whatever_its_size_and_the_number_of_groups(void **state)
{
    (void)state;
    struct model model;
    begin(&model, 1, 1);
    give(&model, 0, SLOT_COUNT, SLOT_COUNT - 1);
    const struct scan_map maps[] = {{NULL, 1}, {model.owners, SLOT_COUNT}};
    for (const struct scan_map *map = maps; map < maps + ARRAY_LENGTH(maps); map++) {
        struct scan_step first = scan_cursor_open(*map, 0);
        for (uint64_t server_cursor = 1; server_cursor >> 31 == 0;
             server_cursor += server_cursor + 1) {
            uint64_t cursor = scan_cursor_after(*map, &first, slice_of("run"), server_cursor);
            assert_in_range(cursor, 1, ((uint64_t)1 << 53) - 1);
            struct scan_step step = scan_cursor_open(*map, cursor);
            assert_int_equal(step.server_cursor, server_cursor);
            assert_int_equal(step.group, map->group_count - 1);
            assert_true(scan_step_holds(*map, &step, slice_of("run")));
            assert_true(map->owners || !scan_step_holds(*map, &step, slice_of("another")));
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_undisturbed_walk_gives_each_key_once_however_slots_are_spread),
        cmocka_unit_test(a_walk_ends_and_misses_nothing_while_slots_move_and_servers_restart),
        cmocka_unit_test(moves_among_finished_groups_or_among_later_ones_cost_nothing),
        cmocka_unit_test(a_setback_does_not_repeat_the_slots_below_the_floor),
        cmocka_unit_test(any_number_begins_a_walk_that_ends),
        cmocka_unit_test(a_servers_cursor_comes_back_whatever_its_size_and_the_number_of_groups),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
