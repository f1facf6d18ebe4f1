#include "dashboard/failover/succession.h"
#include "tests/unit/failover_leader.h"

enum {
    RECOVERY_LIMIT_MS = 20000,
};

enum fault {
    FAULT_RESTART_EMPTY,
    FAULT_RESTART_WITH_DATA,
    FAULT_FREEZE,
    FAULT_PARTITION, /* with one proxy */
    FAULT_COUNT,
};

static unsigned seed_count(void)
{
    return getenv("KEYWAY_LONG") ? 2000 : 60;
}

/* The last two lead to rare orders of events. 0 after them. */
static unsigned next_seed(unsigned seed)
{
    return seed < seed_count() ? seed + 1 : seed < 258 ? 258 : seed < 1843 ? 1843 : 0;
}

struct rig {
    struct world *world;
    struct leader leader;
    unsigned first_seed;
    int crash_percent; /* of the leader, in a tick of a failover */
};

static void pass(struct rig *rig, int64_t ms)
{
    for (; ms > 0; ms -= TICK_MS) {
        world_tick(rig->world);
        leader_tick(&rig->leader);
        if (rig->leader.is_urgent && world_chance(rig->world, rig->crash_percent) &&
            world_chance(rig->world, 10))
            leader_replace(&rig->leader, rig->world);
    }
}

static bool is_healthy(struct rig *rig)
{
    const struct world *world = rig->world;
    int master = world_master(world->stored);
    bool is_well = world->stored->groups[0].failover == FAILOVER_NONE;
    for (int i = 0; i < world->count; i++) {
        const struct model_server *server = &world->servers[i];
        is_well &= i == master ? server->is_master : server->link_up && server->source == master;
        is_well &= roles_judge(&rig->leader.group, i, world->now_ms).state == SERVER_UP;
    }
    return is_well;
}

/* Until all has been well for a while, and writes are answered. */
static void recover(struct rig *rig)
{
    int64_t limit_ms = rig->world->now_ms + RECOVERY_LIMIT_MS;
    int answered = rig->world->answered_count;
    for (int calm_ms = 0; calm_ms < 1500; pass(rig, TICK_MS)) {
        calm_ms = is_healthy(rig) ? calm_ms + TICK_MS : 0;
        if (rig->world->now_ms > limit_ms)
            fail_msg("seed %u: the group does not recover", rig->first_seed);
    }
    assert_true(rig->world->answered_count > answered);
}

static struct rig *rig_new(unsigned seed, int count, const char *write_acks)
{
    struct rig *rig = memory_new(1, sizeof(*rig));
    rig->world = world_new(seed, count, write_acks);
    rig->first_seed = seed;
    leader_replace(&rig->leader, rig->world);
    recover(rig);
    return rig;
}

static void rig_free(struct rig *rig)
{
    group_memory_clear(&rig->leader.memory);
    world_free(rig->world);
    free(rig);
}

static void suffer(struct rig *rig, enum fault fault, int number, int64_t ms)
{
    struct world *world = rig->world;
    struct model_server *server = &world->servers[number];
    server->is_dead = fault <= FAULT_RESTART_WITH_DATA;
    server->is_frozen = fault == FAULT_FREEZE;
    server->is_cut_off = world->proxies[0].is_cut_off = fault == FAULT_PARTITION;
    pass(rig, TICK_MS + ms);
    if (server->is_dead)
        world_boot(world, server, fault == FAULT_RESTART_WITH_DATA);
    server->is_frozen = server->is_cut_off = world->proxies[0].is_cut_off = false;
}

static void assert_nothing_is_lost(const struct rig *rig)
{
    if (world_count_lost(rig->world) > 0)
        fail_msg("seed %u: %d answered writes are lost", rig->first_seed,
                 world_count_lost(rig->world));
}

static void no_single_failure_loses_a_write_that_a_replica_acknowledged(void **state)
{
    (void)state;
    unsigned failovers = 0;
    for (unsigned seed = 1; seed; seed = next_seed(seed)) {
        struct rig *rig = rig_new(seed, 2 + (int)seed % 3, "replica");
        struct world *world = rig->world;
        rig->crash_percent = seed % 2 ? 10 : 0;
        for (int i = 0; i < world->count; i++)
            world->servers[i].priority = 1 + rand_r(&world->seed) % 3;
        for (int round = 0; round < 8; round++) {
            int master = world_master(world->stored);
            int victim = world_chance(world, 70) ? master : rand_r(&world->seed) % world->count;
            world->proxies[1].is_frozen = world_chance(world, 30);
            suffer(rig, rand_r(&world->seed) % FAULT_COUNT, victim,
                   rand_r(&world->seed) % (world_chance(world, 30) ? 100 : 4000));
            pass(rig, rand_r(&world->seed) % 3000);
            world->proxies[1].is_frozen = false;
            recover(rig);
            assert_nothing_is_lost(rig);
            failovers += world_master(world->stored) != master;
        }
        rig_free(rig);
    }
    assert_true(failovers > 2 * seed_count());
}

/* The master fails at any moment of a replica's return, while a proxy may not have heard of it. */
static void a_replica_is_promoted_only_once_every_proxy_waits_for_it(void **state)
{
    (void)state;
    unsigned failovers = 0;
    for (unsigned seed = 1; seed; seed = next_seed(seed)) {
        struct rig *rig = rig_new(seed, 2 + (int)seed % 2, "replica");
        struct world *world = rig->world;
        suffer(rig, FAULT_FREEZE, 1, 3000);
        world->proxies[0].is_frozen = world_chance(world, 50);
        pass(rig, rand_r(&world->seed) % (world_chance(world, 50) ? 500 : 4000));
        world->proxies[0].is_frozen = false;
        suffer(rig, FAULT_PARTITION, 0, 5000);
        recover(rig);
        assert_nothing_is_lost(rig);
        failovers += world_master(world->stored) != 0;
        rig_free(rig);
    }
    assert_true(failovers > seed_count() / 2 && failovers < seed_count());
}

static void a_planned_failover_loses_nothing_whoever_stalls(void **state)
{
    (void)state;
    unsigned failovers = 0;
    for (unsigned seed = 1; seed; seed = next_seed(seed)) {
        struct rig *rig = rig_new(seed, 2 + (int)seed % 3, seed % 2 ? "master" : "replica");
        struct world *world = rig->world;
        rig->crash_percent = 20;
        struct topology *draft = topology_copy(world->stored);
        topology_set_failover(draft, &draft->groups[0], FAILOVER_HOLDING);
        draft->groups[0].servers[1].is_successor = true;
        world->proxies[0].is_frozen = world_chance(world, 30);
        world->servers[1].is_frozen = world_chance(world, 20);
        leader_store(&rig->leader, draft);
        pass(rig, rand_r(&world->seed) % 3000);
        world->proxies[0].is_frozen = world->servers[1].is_frozen = false;
        recover(rig);
        assert_nothing_is_lost(rig);
        failovers += world_master(world->stored) == 1;
        rig_free(rig);
    }
    assert_true(failovers > seed_count() / 2);
}

static void a_dashboard_that_alone_has_lost_the_master_leaves_it(void **state)
{
    (void)state;
    for (unsigned seed = 1; seed <= 10; seed++) {
        struct rig *rig = rig_new(seed, 2, "master");
        rig->leader.blind_to = 0;
        rig->world->proxies[0].is_frozen = seed % 2;
        pass(rig, 15000);
        assert_int_equal(world_master(rig->world->stored), 0);
        assert_true(rig->world->servers[1].link_up);
        rig_free(rig);
    }
}

static void frozen_proxies_do_not_keep_a_dead_master(void **state)
{
    (void)state;
    struct rig *rig = rig_new(1, 2, "master");
    rig->world->proxies[0].is_frozen = rig->world->proxies[1].is_frozen = true;
    suffer(rig, FAULT_RESTART_EMPTY, 0, 3000);
    assert_int_equal(world_master(rig->world->stored), 1);
    rig_free(rig);
}

static void a_replica_that_fell_behind_is_not_promoted(void **state)
{
    (void)state;
    for (int awaits = 0; awaits <= 1; awaits++) {
        struct rig *rig = rig_new(1, 2, awaits ? "replica" : "master");
        rig->world->servers[1].is_frozen = true;
        pass(rig, awaits ? 3000 : 12000);
        rig->world->servers[0].is_dead = true;
        rig->world->servers[1].is_frozen = false;
        suffer(rig, FAULT_RESTART_WITH_DATA, 0, 5000);
        recover(rig);
        assert_int_equal(world_master(rig->world->stored), 0);
        assert_nothing_is_lost(rig);
        rig_free(rig);
    }
}

static size_t choose(struct rig *rig, struct error *reason)
{
    struct situation situation = leader_situation(&rig->leader);
    return succession_choose(&situation, SUCCESSION_LIKELY, reason);
}

static void the_choice_goes_by_priority_then_offset_then_run_id(void **state)
{
    (void)state;
    struct rig *rig = rig_new(1, 4, "master");
    struct server_view *views = rig->leader.views;
    struct error reason;
    for (int i = 1; i < 4; i++) {
        views[i].info.offset = 5000;
        snprintf(views[i].info.run_id, sizeof(views[i].info.run_id), "%c", " cBd"[i]);
    }
    assert_int_equal(choose(rig, &reason), 2);
    views[3].info.offset++;
    assert_int_equal(choose(rig, &reason), 3);
    views[1].info.priority = 99;
    assert_int_equal(choose(rig, &reason), 1);
    views[1].info.priority = 0;
    assert_int_equal(choose(rig, &reason), 3);
    views[3].info.link_up = false;
    views[3].info.link_down_s = -1;
    views[2].info.master_port = 1;
    assert_int_equal(choose(rig, &reason), 0);
    assert_string_equal(reason.text, "db:7001 has replica-priority 0; db:7002 has another master's "
                                     "data; db:7003 has not synced since it started");
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_single_failure_loses_a_write_that_a_replica_acknowledged),
        cmocka_unit_test(a_replica_is_promoted_only_once_every_proxy_waits_for_it),
        cmocka_unit_test(a_planned_failover_loses_nothing_whoever_stalls),
        cmocka_unit_test(a_dashboard_that_alone_has_lost_the_master_leaves_it),
        cmocka_unit_test(frozen_proxies_do_not_keep_a_dead_master),
        cmocka_unit_test(a_replica_that_fell_behind_is_not_promoted),
        cmocka_unit_test(the_choice_goes_by_priority_then_offset_then_run_id),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
