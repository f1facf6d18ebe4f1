#include "dashboard/health/roles.h"
#include "tests/unit/scratch.h"

enum {
    GROUP_SIZE = 3,
    MASTER_PORT = 7000,
    NOW_MS = 100000,
};

struct group {
    struct address addresses[GROUP_SIZE];
    struct server_view views[GROUP_SIZE];
    struct role_member members[GROUP_SIZE];
    struct topology_server servers[GROUP_SIZE];
    struct topology_group stored;
};

/* Every server has just booted, empty, and waits for its role. */
static void boot(struct group *group)
{
    *group = (struct group){.stored = {.server_count = GROUP_SIZE, .servers = group->servers}};
    for (int i = 0; i < GROUP_SIZE; i++) {
        struct error error;
        assert_true(address_from_parts(&group->addresses[i], "db", MASTER_PORT + i, &error));
        group->views[i] =
            (struct server_view){.checked = true, .answering = true, .info.master_host = "db"};
        group->members[i] =
            (struct role_member){.address = &group->addresses[i], .view = &group->views[i]};
    }
}

static struct role_verdict judge(struct group *group, size_t index)
{
    struct role_verdict verdict = roles_judge(
        &(struct role_group){.stored = &group->stored, .members = group->members}, index, NOW_MS);
    group->members[index].spared = verdict.spared;
    return verdict;
}

static void the_master_is_promoted_and_then_its_replicas_follow(void **state)
{
    (void)state;
    struct group group;
    boot(&group);
    assert_int_equal(judge(&group, 1).order, ORDER_NONE);
    assert_int_equal(judge(&group, 0).order, ORDER_STAND_ALONE);
    group.views[0].info.is_master = true;
    assert_int_equal(judge(&group, 0).state, SERVER_UP);
    assert_int_equal(judge(&group, 1).order, ORDER_FOLLOW);
    group.views[1].info.master_port = MASTER_PORT;
    assert_int_equal(judge(&group, 1).order, ORDER_NONE);
    assert_int_equal(judge(&group, 1).state, SERVER_SYNCING);
    group.views[1].info.link_up = true;
    assert_int_equal(judge(&group, 1).state, SERVER_UP);
}

static void a_master_with_keys_does_not_wait_for_a_dead_replica(void **state)
{
    (void)state;
    struct group group;
    boot(&group);
    group.views[2].answering = false;
    assert_int_equal(judge(&group, 0).state, SERVER_DOWN);
    group.views[0].info.keys = 1;
    assert_int_equal(judge(&group, 0).order, ORDER_STAND_ALONE);
}

static bool is_sure(const struct server_view *view, const struct server_view *other)
{
    return view->answering && !view->info.loading && view->asked_ms >= other->connected_ms;
}

static void no_order_lets_an_empty_master_feed_a_replica_with_keys(void **state)
{
    (void)state;
    unsigned seed = 1;
    int promotions = 0, follows = 0;
    for (int round = 0; round < 20000; round++) {
        struct group group;
        boot(&group);
        for (int i = 0; i < GROUP_SIZE; i++) {
            struct server_view *view = &group.views[i];
            view->answering = rand_r(&seed) % 5;
            view->connected_ms = rand_r(&seed) % 3;
            view->asked_ms = view->connected_ms + rand_r(&seed) % 3;
            view->info.loading = rand_r(&seed) % 5 == 0;
            view->info.is_master = rand_r(&seed) % 2;
            view->info.keys = rand_r(&seed) % 2;
            view->info.master_port = rand_r(&seed) % 2 ? MASTER_PORT : 0;
        }
        const struct server_view *master = &group.views[0];
        bool promoted_empty = judge(&group, 0).order == ORDER_STAND_ALONE && !master->info.keys;
        promotions += promoted_empty;
        for (int i = 1; i < GROUP_SIZE; i++) {
            const struct server_view *replica = &group.views[i];
            if (promoted_empty)
                assert_true(is_sure(replica, master) && replica->info.keys == 0);
            if (judge(&group, i).order == ORDER_FOLLOW) {
                follows++;
                assert_true(is_sure(master, replica) && !replica->info.loading);
                assert_true(master->info.keys > 0 || replica->info.keys == 0);
            }
        }
    }
    assert_true(promotions > 100 && follows > 100);
}

static void info_is_read_only_if_it_settles_the_role_and_the_keys(void **state)
{
    (void)state;
    struct server_info info;
    struct error error;
    assert_true(server_info_parse(
        &info,
        slice_of("run_id:ab\r\nloading:1\r\nasync_loading:0\r\nrole:slave\r\nmaster_host:::1\r\n"
                 "\r\n# Keyspace\r\ndb0:keys=2,expires=1,avg_ttl=0\r\ndb9:keys=3,expires=0\r\n"),
        &error));
    assert_true(info.loading && !info.is_master);
    assert_string_equal(info.master_host, "::1");
    assert_int_equal(info.keys, 5);
    assert_int_equal(info.database_keys[0], 2);
    assert_int_equal(info.database_keys[9], 3);
    assert_int_equal(info.keys_with_deadline, 1);

    assert_false(server_info_parse(&info, slice_of("run_id:ab\r\nrole:master\r\n"), &error));
    assert_false(server_info_parse(
        &info, slice_of("run_id:ab\r\nrole:master\r\n# Keyspace\r\ndb0:keys=many"), &error));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_master_is_promoted_and_then_its_replicas_follow),
        cmocka_unit_test(a_master_with_keys_does_not_wait_for_a_dead_replica),
        cmocka_unit_test(no_order_lets_an_empty_master_feed_a_replica_with_keys),
        cmocka_unit_test(info_is_read_only_if_it_settles_the_role_and_the_keys),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
