#include "tests/unit/switch_world.h"

enum {
    SWITCHES = 6,
    SETTLING_TICKS = 20000 / TICK_MS,
};

typedef void fault_maker(struct world *world);

static unsigned seed_count(void)
{
    return getenv("KEYWAY_LONG") ? 80 : 8;
}

/* The dashboard fails over only in proxied mode, and a node only in native mode. */
static void check_authority(const struct world *world)
{
    for (int i = 0; i < NODES; i++) {
        if (world->nodes[i].mode != TOLD_NATIVE)
            continue;
        assert_int_equal(world->stored->mode, TOPOLOGY_NATIVE);
        assert_int_not_equal(world->stored->switch_step, SWITCH_HOLDING);
        assert_int_not_equal(world->nodes[i].table_epoch, 0);
    }
    bool is_dashboards =
        world->stored->mode == TOPOLOGY_PROXIED && world->stored->switch_step == SWITCH_NONE;
    assert_true(is_dashboards || !roles_are_ours(&world->leader.groups[0]));
}

static bool is_settled(struct world *world)
{
    if (world->stored->switch_step != SWITCH_NONE)
        return false;
    for (int i = 0; i < NODES; i++)
        if (world->nodes[i].mode != node_mode_for(world->stored->mode))
            return false;
    struct obstacles *obstacles = memory_new(1, sizeof(*obstacles));
    fitness_judge(world->stored, world->leader.groups, world->now_ms, obstacles);
    bool is_fit = obstacles->count == 0;
    free(obstacles);
    return is_fit;
}

static void heal(struct world *world)
{
    for (struct model_node *node = world->nodes; node < world->nodes + NODES; node++) {
        node->awaits_mode |= node->is_dead && node->mode == TOLD_STANDBY;
        node->is_dead = node->is_server_dead = false;
    }
    for (int i = 0; i < PROXIES; i++)
        world->proxies[i].is_frozen = false;
}

/* Returns whether the mode changed. Whatever has died stays dead until the switch has ended. */
static bool run_switch(struct world *world, fault_maker *make_fault)
{
    for (int tick = 0; !is_settled(world); tick++) {
        assert_true(tick < SETTLING_TICKS);
        world_tick(world);
        check_authority(world);
    }
    enum topology_mode before = world->stored->mode;
    world_apply(world, &(struct manoeuvre){.kind = MANOEUVRE_PREPARE});
    for (int tick = 0; world->stored->switch_step != SWITCH_NONE; tick++) {
        assert_true(tick < SETTLING_TICKS);
        if (tick < SETTLING_TICKS / 4)
            make_fault(world);
        world_tick(world);
        check_authority(world);
    }
    for (int i = 0; before == TOPOLOGY_PROXIED && world->stored->mode != before && i < NODES; i++)
        assert_true(world->nodes[i].table_epoch >= world->began_epoch);
    heal(world);
    return world->stored->mode != before;
}

static size_t count_commits(fault_maker *make_fault)
{
    size_t commits = 0;
    for (unsigned seed = 1; seed <= seed_count(); seed++) {
        struct world *world = world_new(seed);
        for (int i = 0; i < SWITCHES; i++)
            commits += run_switch(world, make_fault);
        world_free(world);
    }
    return commits;
}

static void kill_leader(struct world *world)
{
    if (chance(world, 25))
        leader_replace(world);
}

static void freeze_a_proxy(struct world *world)
{
    world->proxies[0].is_frozen = true;
}

static void break_anything(struct world *world)
{
    kill_leader(world);
    struct model_node *node = &world->nodes[rand_r(&world->seed) % NODES];
    node->is_dead |= chance(world, 120);
    node->is_server_dead |= chance(world, 200);
    world->proxies[0].is_frozen |= chance(world, 80);
    if (chance(world, 60))
        heal(world);
    if (topology_switch_is_open(world->stored) && chance(world, 150))
        world_apply(world, &(struct manoeuvre){.kind = MANOEUVRE_UNDO});
}

static void the_next_leader_finishes_a_switch_from_any_step(void **state)
{
    (void)state;
    assert_int_equal(count_commits(kill_leader), seed_count() * SWITCHES);
}

static void a_frozen_proxy_is_fenced_and_the_switch_goes_on(void **state)
{
    (void)state;
    assert_int_equal(count_commits(freeze_a_proxy), seed_count() * SWITCHES);
}

static void whatever_fails_a_switch_ends_and_there_are_never_two_authorities(void **state)
{
    (void)state;
    assert_in_range(count_commits(break_anything), seed_count(), seed_count() * (SWITCHES - 1));
}

static void a_group_is_left_alone_until_a_stray_native_node_has_been_told(void **state)
{
    (void)state;
    struct world *world = world_new(1);
    world->nodes[1].mode = TOLD_NATIVE;
    leader_see_node(world, 1);
    assert_false(roles_are_ours(&world->leader.groups[0]));
    assert_true(roles_are_ours(&world->leader.groups[1]));
    for (int tick = 0; tick < 100; tick++)
        world_tick(world);
    assert_true(is_settled(world) && roles_are_ours(&world->leader.groups[0]));
    world_free(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_next_leader_finishes_a_switch_from_any_step),
        cmocka_unit_test(a_frozen_proxy_is_fenced_and_the_switch_goes_on),
        cmocka_unit_test(whatever_fails_a_switch_ends_and_there_are_never_two_authorities),
        cmocka_unit_test(a_group_is_left_alone_until_a_stray_native_node_has_been_told),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
