#include "coord/zookeeper/location.h"
#include "coord/zookeeper/packing.h"
#include "tests/unit/scratch.h"

static void a_location_gives_the_servers_and_the_root(void **state)
{
    (void)state;
    static const char *const cases[][2] = {{"ZK1:1,[::1]:2", "/keyway-a"},
                                           {"zk1:1 , [::1]:2/", "/keyway-a"},
                                           {"zk1:1,[::1]:2/x/y.z/", "/x/y.z/keyway-a"}};
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct zookeeper_location location;
        struct error error;
        assert_true(zookeeper_location_parse(&location, cases[i][0], "a", &error));
        assert_int_equal(location.host_count, 2);
        assert_string_equal(location.hosts[0].text, "zk1:1");
        assert_string_equal(location.root, cases[i][1]);
    }
}

static void a_wrong_location_is_explained(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"zk1", "a", "write HOST:PORT"},
        {"zk1:1,", "a", "write HOST:PORT"},
        {"zk1:1/x,zk2:1/x", "a", "the chroot comes once"},
        {"zk1:1/x//y", "a", "the chroot"},
        {"zk1:1/..", "a", "the chroot"},
        {"zk1:1", "a/b", "cluster-name"},
        {"zk1:1", "", "cluster-name"},
        {"a:1,a:2,a:3,a:4,a:5,a:6,a:7,a:8,a:9,b:1,b:2,b:3,b:4,b:5,b:6,b:7,b:8", "a", "at most 16"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct zookeeper_location location;
        struct error error;
        assert_false(zookeeper_location_parse(&location, cases[i][0], cases[i][1], &error));
        assert_contains(error.text, cases[i][2]);
    }
}

static void the_compressed_sample_opens_and_a_part_of_it_does_not(void **state)
{
    (void)state;
    char sample[4096], plain[4096], *memory;
    FILE *packed_file = memory_require(fopen("tests/samples/zookeeper-node-lzf-1.bin", "rb"));
    FILE *plain_file = memory_require(fopen("tests/samples/topology-1.json", "rb"));
    struct slice bytes = {sample, fread(sample, 1, sizeof(sample), packed_file)};
    struct slice expected = {plain, fread(plain, 1, sizeof(plain), plain_file)};
    fclose(packed_file);
    fclose(plain_file);
    struct slice part = {sample, strlen("keyway-lzf-1\n") + 2};
    struct error error;
    assert_true(zookeeper_unpack(&bytes, &memory, &error));
    assert_true(slice_equal(bytes, expected));
    free(memory);
    assert_false(zookeeper_unpack(&part, &memory, &error));
    assert_contains(error.text, "damaged");
    free(memory);
}

static void what_does_not_fit_even_compressed_is_refused(void **state)
{
    (void)state;
    struct slice bytes = {memory_new(2, ZOOKEEPER_NODE_LIMIT), 2UL * ZOOKEEPER_NODE_LIMIT};
    char *noise = (char *)bytes.data, *memory;
    struct error error;
    arc4random_buf(noise, bytes.length);
    assert_false(zookeeper_pack(&bytes, &memory, &error));
    assert_contains(error.text, "over the limit of 1000000 for a node");
    free(memory);
    free(noise);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_location_gives_the_servers_and_the_root),
        cmocka_unit_test(a_wrong_location_is_explained),
        cmocka_unit_test(the_compressed_sample_opens_and_a_part_of_it_does_not),
        cmocka_unit_test(what_does_not_fit_even_compressed_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
