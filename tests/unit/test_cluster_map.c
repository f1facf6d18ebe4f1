#include "common/cluster_map.h"
#include "tests/unit/scratch.h"

#define A "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"
#define B "bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb"
#define C "cccccccccccccccccccccccccccccccccccccccc"
#define D "dddddddddddddddddddddddddddddddddddddddd"
#define E "eeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeee"

static const char sample[] =
    C " ::1:7002@17002,db3.example slave,fail?,new " B " 5 4 2 disconnected\n" B
      " :7001@17001 myself,master - 0 0 2 connected 5 100-16383 [5->-" A "] [6-<-" A "]\r\n" E
      " 10.0.0.5:7004@17004 handshake - 0 0 0 connected\n" D
      " :0@0 slave,fail,noaddr - 0 0 0 disconnected\n" A
      " 10.0.0.1:7000@9000 master - 0 1 1 connected 0-4 6\n";

static struct cluster_map *parse(const char *text)
{
    struct error error;
    struct address asked;
    assert_true(address_parse(&asked, "10.0.0.2:7001", &error));
    return cluster_map_parse(slice_of(text), &asked, &error);
}

static void nodes_are_put_in_order_with_their_roles_addresses_and_slots(void **state)
{
    (void)state;
    struct cluster_map *map = memory_require(parse(sample));
    assert_int_equal(map->node_count, 4);
    assert_int_equal(map->myself, 1);
    assert_int_equal(map->nodes[0].bus_port, 9000);
    assert_int_equal(map->nodes[0].slot_count, 6);
    assert_string_equal(map->nodes[1].address.text, "10.0.0.2:7001");
    assert_string_equal(map->nodes[2].address.text, "[::1]:7002");
    assert_int_equal(map->nodes[2].flags, CLUSTER_REPLICA | CLUSTER_SUSPECT);
    assert_int_equal(map->nodes[2].master, 1);
    assert_int_equal(map->nodes[3].master, CLUSTER_NO_NODE);
    assert_int_equal(map->nodes[3].address.port, 0);
    assert_int_equal(map->owners[5], 1);
    assert_int_equal(map->owners[7], CLUSTER_NO_NODE);
    assert_int_equal(map->open_count, 2);
    assert_true(map->open[1].is_importing && map->open[1].slot == 6 && map->open[1].other == 0);
    assert_ptr_equal(cluster_map_find(map, C), cluster_map_find_at(map, &map->nodes[2].address));
    assert_null(cluster_map_find(map, E));
    cluster_map_free(map);
}

static void maps_agree_whoever_speaks_but_not_over_other_slots_or_roles(void **state)
{
    (void)state;
#define PAIR(a, b) A " 10.0.0.1:1@2 " a "\n" B " 10.0.0.1:3@4 " b "\n"
    static const char *const texts[] = {
        PAIR("myself,master - 0 0 1 connected 0-9", "slave " A " 0 0 1 connected"),
        PAIR("master,fail? - 7 0 2 disconnected 0-8 9", "myself,slave " A " 0 0 1 connected"),
        PAIR("myself,master - 0 0 1 connected 0-8", "slave " A " 0 0 1 connected"),
        PAIR("myself,master - 0 0 1 connected 0-9", "master - 0 0 1 connected")};
    struct cluster_map *first = memory_require(parse(texts[0]));
    for (size_t i = 1; i < ARRAY_LENGTH(texts); i++) {
        struct cluster_map *other = memory_require(parse(texts[i]));
        assert_int_equal(cluster_map_agrees(first, other), i == 1);
        cluster_map_free(other);
    }
    cluster_map_free(first);
}

static void a_damaged_reply_is_refused_or_read_within_bounds(void **state)
{
    (void)state;
    assert_null(parse(""));
    assert_null(parse("ERR This instance has cluster support disabled"));
    assert_null(parse(PAIR("master - 0 0 1 connected 0-9", "master - 0 0 1 connected 9")));
    assert_null(parse(A " 10.0.0.1:1@2 master - 0 0 1 connected 16384"));
    static const char alphabet[] = " \n-:@,[]<>09a";
    char *text = memory_copy_text(sample);
    unsigned seed = 1;
    for (int round = 0; round < 3000; round++) {
        char *place = text + rand_r(&seed) % (sizeof(sample) - 1), original = *place;
        *place = alphabet[rand_r(&seed) % sizeof(alphabet)];
        struct cluster_map *map = parse(text);
        for (unsigned slot = 0; map && slot < 200; slot++)
            assert_true(map->owners[slot] < map->node_count ||
                        map->owners[slot] == CLUSTER_NO_NODE);
        cluster_map_free(map);
        *place = original;
    }
    free(text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nodes_are_put_in_order_with_their_roles_addresses_and_slots),
        cmocka_unit_test(maps_agree_whoever_speaks_but_not_over_other_slots_or_roles),
        cmocka_unit_test(a_damaged_reply_is_refused_or_read_within_bounds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
