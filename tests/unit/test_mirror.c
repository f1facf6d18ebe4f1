#include "dashboard/mirror/reflection.h"
#include "tests/unit/scratch.h"

/* A node is a letter. A cluster is written as "a:0-99 b>a c!": a master and its slots, a replica of
 * a, and a failed master with none. A master's config epoch is 1, or follows an '@'. */

enum {
    LETTERS = 8,
    FIRST_PORT = 7000,
};

#define WHOLE "a:0-99 b:100-199 c:200-16383 d>a e>b"
#define PROMOTED "a! b:100-199 c:200-16383 d@5:0-99 e>b"

struct bench {
    struct topology *topology;
    struct node_view views[LETTERS];
    struct consensus_memory memory;
};

static void write_id(FILE *stream, char letter)
{
    for (int i = 0; i < CLUSTER_ID_LENGTH; i++)
        fputc(letter, stream);
}

static struct cluster_map *map_of(const char *cluster, char speaker)
{
    char *text;
    size_t length;
    FILE *stream = memory_require(open_memstream(&text, &length));
    for (struct slice rest = slice_of(cluster); rest.length > 0;) {
        struct slice slots = slice_take_until(&rest, ' '), name = slice_take_until(&slots, ':');
        const char *word = name.data, *mark = name.length > 1 ? word + 1 : " ";
        write_id(stream, *word);
        fprintf(stream, " 10.0.0.1:%d@1 %s%s%s ", FIRST_PORT + *word - 'a',
                *word == speaker ? "myself," : "", *mark == '>' ? "slave" : "master",
                *mark == '!' ? ",fail" : "");
        if (*mark == '>')
            write_id(stream, mark[1]);
        fprintf(stream, "%s 0 0 %c connected %.*s\n", *mark == '>' ? "" : "-",
                *mark == '@' ? mark[1] : '1', (int)slots.length, slots.data);
    }
    assert_int_equal(fclose(stream), 0);
    struct error error;
    struct cluster_map *map =
        memory_require(cluster_map_parse((struct slice){text, length}, NULL, &error));
    free(text);
    return map;
}

/* With a NULL cluster, they fall silent. */
static void say(struct bench *bench, const char *speakers, const char *cluster)
{
    for (const char *letter = speakers; *letter; letter++) {
        struct node_view *view = &bench->views[*letter - 'a'];
        cluster_map_free(view->map);
        *view = (struct node_view){.answering = cluster != NULL,
                                   .status.mode = TOLD_NATIVE,
                                   .map = cluster ? map_of(cluster, *letter) : NULL};
        memset(view->status.id, *letter, CLUSTER_ID_LENGTH);
        struct error error;
        assert_true(address_from_parts(&view->status.server, "10.0.0.2", *letter, &error));
    }
}

static const struct node_view *find_view(void *context, const struct address *node)
{
    return &((struct bench *)context)->views[node->port - FIRST_PORT];
}

/* `expected` is each group's id and nodes, and then the groups of slots 0, 100 and 200. */
static void expect(struct bench *bench, const char *expected)
{
    struct node_source source = {find_view, bench};
    struct error text;
    struct topology *topology = bench->topology;
    struct cluster_map *map = consensus_find(topology, &source, 0, &bench->memory, &text);
    if (map) {
        reflection_apply(topology, map, &source);
        assert_int_equal(reflection_apply(topology, map, &source), REFLECTED_NOTHING);
    }
    cluster_map_free(map);
    assert_true(topology_validate(topology, &text));
    text.text[0] = '\0';
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        error_format(&text, "%s%d", text.text, group->id);
        for (size_t j = 0; j < group->server_count; j++)
            error_format(&text, "%s%c%s", text.text, group->servers[j].node_id[0],
                         j + 1 == group->server_count ? " " : "");
    }
    for (unsigned slot = 0; slot <= 200; slot += 100)
        error_format(&text, "%s%d", text.text, topology->groups[topology->owners[slot]].id);
    assert_string_equal(text.text, expected);
}

/* From a topology that knows one node, and only by its address. */
static int set_up(void **state)
{
    struct bench *bench = *state = memory_new(1, sizeof(*bench));
    bench->topology = topology_new();
    bench->topology->mode = TOPOLOGY_NATIVE;
    struct topology_server seed = {0};
    struct error error;
    assert_true(address_from_parts(&seed.node, "10.0.0.1", FIRST_PORT, &error));
    topology_add_group(bench->topology, 1, &seed, 1);
    topology_spread_slots(bench->topology);
    say(bench, "abcde", WHOLE);
    expect(bench, "1ad 2be 3c 123");
    return 0;
}

static int tear_down(void **state)
{
    struct bench *bench = *state;
    say(bench, "abcdefgh", NULL);
    topology_release(bench->topology);
    free(bench);
    return 0;
}

static void a_replaced_master_stays_in_its_group_whatever_it_believes(void **state)
{
    struct bench *bench = *state;
    say(bench, "d", PROMOTED);
    expect(bench, "1ad 2be 3c 123");
    say(bench, "bce", PROMOTED);
    expect(bench, "1da 2be 3c 123");
    say(bench, "bcde", NULL);
    expect(bench, "1da 2be 3c 123");
    say(bench, "bc", WHOLE);
    expect(bench, "1da 2be 3c 123");
    say(bench, "abcde", "a>d b:100-199 c:200-16383 d@5:0-99 e>b");
    expect(bench, "1da 2be 3c 123");
}

static void one_master_alone_moves_no_slot_and_an_unowned_slot_stays(void **state)
{
    struct bench *bench = *state;
    say(bench, "a", "a@9:0-199 b:200 c:201-16383 d>a e>b");
    expect(bench, "1ad 2be 3c 123");
    say(bench, "abcde", "a:0-100 b:101-199 c:201-16383 d>a e>b");
    expect(bench, "1ad 2be 3c 113");
    say(bench, "c", NULL);
    say(bench, "abde", "a:0-100 b:101-199 d>a e>b");
    expect(bench, "1ad 2be 111");
}

static void groups_come_and_go_and_no_id_is_used_twice(void **state)
{
    struct bench *bench = *state;
    say(bench, "abcde", WHOLE " f g>f");
    expect(bench, "1ad 2be 3c 123");
    say(bench, "fg", WHOLE " f g>f");
    expect(bench, "1ad 2be 3c 4fg 123");
    say(bench, "abcdefg", "a b:100-199 c:200-16383 d>a e>c f@2:0-99 g>f");
    expect(bench, "1ad 2b 3ce 4fg 423");
    say(bench, "abcdefg", "a>f b:100-199 c:200-16383 d>a e f@2:0-99 g>f");
    expect(bench, "2b 3c 4fgad 5e 423");
}

static void a_group_passes_to_a_node_that_joined_and_took_over_unseen(void **state)
{
    struct bench *bench = *state;
    say(bench, "ad", NULL);
    say(bench, "bcef", "b:100-199 c:200-16383 e>b f@7:0-99");
    expect(bench, "1f 2be 3c 123");
}

static void a_node_that_has_left_for_another_cluster_is_not_followed(void **state)
{
    struct bench *bench = *state;
    say(bench, "d", "d@9:0-16383");
    say(bench, "abce", "a:0-99 b:100-199 c:200-16383 e>b");
    expect(bench, "1a 2be 3c 123");
}

static void the_slots_of_an_open_move_are_left_to_it(void **state)
{
    struct bench *bench = *state;
    bench->topology->moving[0] = topology_add_move(bench->topology, 1, 3);
    say(bench, "abcde", "a:1-99 b@2:0 c:100-16383 d>a e>b");
    expect(bench, "1ad 2be 3c 133");
    say(bench, "c", NULL);
    say(bench, "abde", "a:1-99 b@2:0 d>a e>b");
    expect(bench, "1ad 2be 211");
    assert_int_equal(bench->topology->move_count, 0);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(a_replaced_master_stays_in_its_group_whatever_it_believes),
        TEST(one_master_alone_moves_no_slot_and_an_unowned_slot_stays),
        TEST(groups_come_and_go_and_no_id_is_used_twice),
        TEST(a_group_passes_to_a_node_that_joined_and_took_over_unseen),
        TEST(a_node_that_has_left_for_another_cluster_is_not_followed),
        TEST(the_slots_of_an_open_move_are_left_to_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
