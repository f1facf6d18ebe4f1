#include "common/atomic_file.h"
#include "coord/follower.h"
#include "coord/registration.h"
#include "tests/unit/file_rig.h"

static void put(const struct store *store, int cluster, int epoch, int port)
{
    struct error error;
    char *document = memory_format(
        "{\"format\":1,\"cluster_id\":\"%032d\",\"epoch\":%d,\"mode\":\"proxied\",\"groups\":[{"
        "\"id\":1,\"slots\":[[0,16383]],\"servers\":[{\"redis\":\"a:%d\",\"role\":\"master\"}]}]}",
        cluster, epoch, port);
    assert_true(atomic_file_write(store_location(store), slice_of(document), &error));
    free(document);
}

struct seen {
    int count;
    uint64_t epoch;
};

static void on_topology(void *context, struct topology *topology)
{
    struct seen *seen = context;
    seen->count++;
    seen->epoch = topology->epoch;
}

static bool complains(const struct follower *follower, const char *words)
{
    return follower_problem(follower) && strstr(follower_problem(follower), words);
}

static void only_later_epochs_of_the_same_cluster_are_followed(void **state)
{
    struct rig *rig = *state;
    struct store *store = rig->open(rig, rig->base);
    struct seen seen = {0};
    struct follower *follower = follower_new(store, on_topology, &seen);
    RUN_UNTIL(rig->base, complains(follower, "there is no topology"));
    put(store, 1, 5, 7000);
    RUN_UNTIL(rig->base, seen.epoch == 5);

    put(store, 1, 4, 7000);
    RUN_UNTIL(rig->base, complains(follower, "epoch 4 is older than epoch 5"));
    put(store, 2, 9, 7000);
    RUN_UNTIL(rig->base, complains(follower, "belongs to cluster"));
    put(store, 1, 5, 7001);
    RUN_UNTIL(rig->base, complains(follower, "its epoch is still 5"));
    put(store, 1, 6, 0);
    RUN_UNTIL(rig->base, complains(follower, "port 0"));
    put(store, 1, 5, 7000);
    RUN_UNTIL(rig->base, !follower_problem(follower));
    assert_int_equal(seen.count, 1);

    for (int epoch = 6; epoch <= 20; epoch++) {
        put(store, 1, epoch, 7000);
        event_base_loop(rig->base, EVLOOP_ONCE);
    }
    RUN_UNTIL(rig->base, seen.epoch == 20);
    follower_free(follower);
    store_close(store);
}

static void a_registration_records_the_applied_epoch(void **state)
{
    struct rig *rig = *state;
    struct store *store = rig->open(rig, rig->base);
    struct address address;
    struct error error;
    assert_true(address_parse(&address, "[::1]:19000", &error));
    struct registration *registration = registration_new(store, &address, "keyway-proxy:a");
    assert_int_equal(rig_list(store, STORE_PROXIES).record_count, 0);

    registration_set_epoch(registration, 1);
    registration_set_epoch(registration, 2);
    char *expected = memory_format("{\"format\":1,\"addr\":\"[::1]:19000\",\"epoch\":2,\"pid\":%d,"
                                   "\"name\":\"keyway-proxy:a\"}",
                                   getpid());
    assert_true(rig_lists_only(store, STORE_PROXIES, expected));
    free(expected);

    registration_free(registration);
    assert_int_equal(rig_list(store, STORE_PROXIES).record_count, 0);
    store_close(store);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        file_rig_test(only_later_epochs_of_the_same_cluster_are_followed),
        file_rig_test(a_registration_records_the_applied_epoch),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
