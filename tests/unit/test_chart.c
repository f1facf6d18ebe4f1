#include "proxy/cluster/chart.h"

#include "common/memory.h"
#include "tests/unit/scratch.h"

#define ID(digit) "000000000000000000000000000000000000000" #digit
#define NODE(digit, flags, master, epoch, slots)                                                   \
    ID(digit)                                                                                      \
    " 127.0.0.1:700" #digit "@1700" #digit " " flags " " master " 0 0 " #epoch " connected " slots \
    "\n"

#define FIRST_HALF NODE(2, "myself,master", "-", 1, "0-8191")
#define BEFORE                                                                                     \
    FIRST_HALF NODE(1, "master", "-", 2, "8192-16383") NODE(3, "slave", ID(1), 2, "")              \
        NODE(4, "slave", ID(1), 2, "") NODE(5, "slave,fail", ID(1), 2, "")
#define AFTER(flags) FIRST_HALF NODE(1, flags, "-", 2, "") NODE(3, "master", "-", 3, "8192-16383")

static struct cluster_map *parse(const char *text)
{
    struct error error;
    struct cluster_map *map = cluster_map_parse(slice_of(text), NULL, &error);
    assert_non_null(map);
    return map;
}

static bool is_fourth(void *context, const struct address *replica)
{
    (void)context;
    return replica->port == 7004;
}

static struct topology *draw(const struct topology *stored, const char *text,
                             const struct topology *previous)
{
    struct cluster_map *map = parse(text);
    struct topology *chart =
        chart_draw(&(struct chart_sources){stored, map, previous, is_fourth, NULL});
    cluster_map_free(map);
    return chart;
}

/* Its groups 4 and 9 have the nodes 2 and 1, and half of the slots each. */
static struct topology *make_stored(void)
{
    struct topology *stored = topology_new();
    struct error error;
    for (int index = 0; index < 2; index++) {
        struct topology_server server = {0};
        address_from_parts(&server.address, "127.0.0.1", 6002 - index, &error);
        address_from_parts(&server.node, "127.0.0.1", 7002 - index, &error);
        topology_add_group(stored, 4 + 5 * index, &server, 1);
    }
    topology_spread_slots(stored);
    topology_summarise(stored);
    stored->mode = TOPOLOGY_NATIVE;
    return stored;
}

static void writes_wait_for_each_replica_that_the_bus_could_promote(void **state)
{
    (void)state;
    struct topology *stored = make_stored();
    struct error error;
    assert_true(settings_set(stored->settings, "write-acks", "replica", &error));
    struct topology *chart = draw(stored, BEFORE, NULL);
    const struct topology_group *group = topology_find_group(chart, 9);
    assert_int_equal(group->server_count, 3);
    assert_true(group->servers[0].address.port == 7001 && !group->servers[0].is_stock);
    assert_true(group->servers[1].is_stock && group->servers[1].sync == SYNC_WHOLE);
    assert_int_equal(topology_count_sync(group, SYNC_JOINING), 1);
    assert_int_equal(chart->lineage, stored->lineage);
    topology_release(chart);
    topology_release(stored);
}

static void a_listed_replica_is_waited_for_though_it_was_seen_only_unlinked(void **state)
{
    (void)state;
    struct topology *stored = make_stored();
    struct error error;
    assert_true(settings_set(stored->settings, "write-acks", "replica", &error));
    struct topology_group *group = &stored->groups[1];
    group->servers = memory_resize(group->servers, ++group->server_count, sizeof(*group->servers));
    group->servers[1] = (struct topology_server){.sync = SYNC_WHOLE};
    address_from_parts(&group->servers[1].address, "127.0.0.1", 6004, &error);
    address_from_parts(&group->servers[1].node, "127.0.0.1", 7004, &error);
    struct topology *listed = draw(stored, BEFORE, NULL);
    struct topology *outdated =
        draw(stored, AFTER("master,fail") NODE(4, "slave", ID(3), 3, ""), listed);
    group->servers[1].sync = SYNC_NONE;
    struct topology *unlisted = draw(stored, BEFORE, NULL);
    assert_int_equal(topology_count_sync(&listed->groups[1], SYNC_JOINING), 2);
    assert_int_equal(outdated->groups[1].server_count, 2);
    assert_int_equal(topology_count_sync(&outdated->groups[1], SYNC_JOINING), 0);
    assert_int_equal(topology_count_sync(&unlisted->groups[1], SYNC_JOINING), 1);
    struct topology *all[] = {stored, listed, outdated, unlisted};
    for (size_t index = 0; index < ARRAY_LENGTH(all); index++)
        topology_release(all[index]);
}

static void a_former_master_gets_no_group_of_its_own(void **state)
{
    (void)state;
    struct topology *stored = topology_new(), *before = draw(stored, BEFORE, NULL);
    struct topology *manual = draw(stored, AFTER("master"), before);
    struct topology *crash = draw(stored, AFTER("master,fail"), before);
    struct topology *fresh = draw(stored, AFTER("master"), NULL);
    assert_true(manual->group_count == 2 && manual->groups[1].server_count == 2);
    assert_true(crash->group_count == 2 && crash->groups[1].server_count == 1);
    assert_int_equal(topology_master(&crash->groups[1])->port, 7003);
    /* To a proxy that has just started it may be about to gain slots; cursors agree all the same.
     */
    assert_int_equal(fresh->group_count, 3);
    assert_true(fresh->lineage == before->lineage && crash->lineage == before->lineage);
    assert_false(chart_is_same(manual, crash));
    struct topology *all[] = {stored, before, manual, crash, fresh};
    for (size_t index = 0; index < 5; index++)
        topology_release(all[index]);
}

static void a_failover_keeps_the_stored_id_though_the_heir_is_not_stored(void **state)
{
    (void)state;
    struct topology *stored = make_stored(), *before = draw(stored, BEFORE, NULL);
    struct topology *after = draw(stored, AFTER("master"), before);
    assert_int_equal(after->group_count, 2);
    assert_int_equal(after->groups[1].id, 9);
    topology_release(after);
    topology_release(before);
    topology_release(stored);
}

static void a_node_that_has_missed_a_failover_or_knows_too_little_is_behind(void **state)
{
    (void)state;
    struct cluster_map *before = parse(BEFORE), *after = parse(AFTER("master"));
    struct cluster_map *partial = parse(FIRST_HALF);
    assert_true(chart_is_behind(before, after) && chart_is_behind(partial, before));
    assert_false(chart_is_behind(after, before) || chart_is_behind(before, before));
    cluster_map_free(before);
    cluster_map_free(after);
    cluster_map_free(partial);
}

static void a_commit_on_the_bus_is_charted_as_the_dashboard_will_record_it(void **state)
{
    (void)state;
    struct topology *stored = make_stored();
    stored->moving[8191] = topology_add_move(stored, 4, 9);
    stored->moves[0].step = MOVE_HOLDING;
    struct topology *held = draw(stored, BEFORE, NULL);
    assert_int_equal(held->moves[0].step, MOVE_COPYING);
    struct topology *moved = draw(
        stored, NODE(2, "myself,master", "-", 1, "0-8190") NODE(1, "master", "-", 3, "8191-16383"),
        held);
    topology_set_step(stored, stored->moves, MOVE_CLEANING);
    assert_true(topology_has_copies(moved, 4) && !topology_has_copies(moved, 9));
    assert_true(moved->commits == stored->commits && moved->lineage == stored->lineage);
    assert_memory_equal(moved->ages, stored->ages, sizeof(stored->ages));
    topology_release(moved);
    topology_release(held);
    topology_release(stored);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(writes_wait_for_each_replica_that_the_bus_could_promote),
        cmocka_unit_test(a_listed_replica_is_waited_for_though_it_was_seen_only_unlinked),
        cmocka_unit_test(a_former_master_gets_no_group_of_its_own),
        cmocka_unit_test(a_failover_keeps_the_stored_id_though_the_heir_is_not_stored),
        cmocka_unit_test(a_node_that_has_missed_a_failover_or_knows_too_little_is_behind),
        cmocka_unit_test(a_commit_on_the_bus_is_charted_as_the_dashboard_will_record_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
