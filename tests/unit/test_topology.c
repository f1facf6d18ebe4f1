#include <sys/param.h>

#include "common/text_file.h"
#include "coord/store.h"
#include "coord/topology.h"
#include "tests/unit/scratch.h"

static char *read_sample(const char *path)
{
    char *text;
    size_t length;
    struct error error;
    assert_true(text_file_read(path, MIB, &text, &length, &error));
    return text;
}

/* Parses the sample with the first `old` in it replaced. */
static struct topology *parse_edited(const char *old, const char *new, struct error *error)
{
    char *sample = read_sample("tests/samples/topology-1.json");
    const char *found = memory_require(strstr(sample, old));
    char *text = memory_format("%.*s%s%s", (int)(found - sample), sample, new, found + strlen(old));
    struct topology *topology = topology_parse(slice_of(text), error);
    free(text);
    free(sample);
    return topology;
}

static struct topology *with_groups(int count)
{
    struct topology *topology = topology_new();
    for (int id = 1; id <= count; id++) {
        struct topology_server server = {0};
        struct error error;
        assert_true(address_from_parts(&server.address, "10.0.0.1", id, &error));
        topology_add_group(topology, id, &server, 1);
    }
    return topology;
}

static void the_format_1_sample_opens_and_is_written_whole_in_the_newest(void **state)
{
    (void)state;
    struct error error;
    char *sample = read_sample("tests/samples/topology-1.json");
    struct topology *topology = memory_require(topology_parse(slice_of(sample), &error));
    assert_string_equal(topology->cluster_id, "5f0c2a9be1d34478a6b0c3d2e1f49a87");
    assert_int_equal(topology->epoch, 7);
    assert_string_equal(settings_text(topology->settings, SETTING_PASSWORD), "sample");
    assert_int_equal(topology->group_count, 3);
    assert_int_equal(topology->groups[2].id, 5);
    assert_string_equal(topology->groups[0].servers[1].address.text, "127.0.0.1:7001");
    assert_string_equal(topology_master(&topology->groups[1])->host, "::1");
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        assert_int_equal(topology->owners[slot], slot >= 8192 && slot <= 16382);

    struct topology *copy = topology_copy(topology);
    assert_true(settings_set(topology->settings, "password", "changed", &error));
    topology_release(topology);
    char *written = topology_serialise(copy, &error);
    char *expected = read_sample("tests/samples/topology-1-as-4.json");
    assert_string_equal(written, expected);
    topology_release(copy);
    free(expected);
    free(written);
    free(sample);
}

static void the_format_2_sample_opens_and_loses_nothing(void **state)
{
    (void)state;
    struct error error;
    char *sample = read_sample("tests/samples/topology-2.json");
    struct topology *topology = memory_require(topology_parse(slice_of(sample), &error));
    assert_int_equal(topology->groups[0].fence, 9);
    assert_int_equal(topology->groups[1].weight, 3);
    assert_int_equal(topology_move_of(topology, 5)->step, MOVE_HOLDING);
    assert_null(topology_move_of(topology, 10));
    assert_int_equal(topology->ages[9000], 0);
    assert_int_equal(topology->groups[0].least_age, 1);
    assert_false(topology->groups[2].has_slots);
    struct topology *copy = topology_copy(topology);
    topology_release(topology);
    char *written = topology_serialise(copy, &error);
    sample[strlen("{\"format\":")] = '4';
    assert_string_equal(written, sample);
    topology_release(copy);
    free(written);
    free(sample);
}

static void the_format_3_sample_opens_and_loses_nothing(void **state)
{
    (void)state;
    struct error error;
    char *sample = read_sample("tests/samples/topology-3.json");
    struct topology *topology = memory_require(topology_parse(slice_of(sample), &error));
    struct topology_group *group = &topology->groups[0];
    assert_int_equal(topology->roll_call, 6);
    assert_int_equal(group->failover, FAILOVER_HOLDING);
    assert_int_equal(topology->groups[1].failover, FAILOVER_ELECTING);
    assert_true(group->servers[1].is_successor);
    assert_int_equal(topology_count_sync(group, SYNC_JOINING), 2);
    assert_int_equal(topology_count_sync(group, SYNC_WHOLE), 1);
    char *written = topology_serialise(topology, &error);
    sample[strlen("{\"format\":")] = '4';
    assert_string_equal(written, sample);

    topology_promote(topology, group, 1, "run");
    assert_int_equal(topology_master(group)->port, 7001);
    assert_int_equal(group->fence, topology->epoch + 1);
    assert_int_equal(topology_count_sync(group, SYNC_JOINING), 1);
    assert_true(settings_set(topology->settings, "write-acks", "master", &error));
    topology_tidy_sync(topology);
    assert_int_equal(topology_count_sync(group, SYNC_JOINING), 0);
    topology_release(topology);
    free(written);
    free(sample);
}

static void the_format_4_sample_opens_and_is_written_back_unchanged(void **state)
{
    (void)state;
    struct error error;
    char *sample = read_sample("tests/samples/topology-4.json");
    struct topology *topology = memory_require(topology_parse(slice_of(sample), &error));
    struct topology_group *group = &topology->groups[0];
    assert_int_equal(topology->mode, TOPOLOGY_NATIVE);
    assert_int_equal(topology->switch_step, SWITCH_UNDOING);
    assert_true(group->servers[1].is_stock);
    char *written = topology_serialise(topology, &error);
    assert_string_equal(written, sample);

    topology_promote(topology, group, 1, "run");
    assert_int_equal(group->servers[0].node.port, 7001);
    assert_int_equal(group->servers[1].node.port, 7050);
    topology->mode = TOPOLOGY_PROXIED;
    assert_false(topology_validate(topology, &error));
    topology_release(topology);
    free(written);
    free(sample);
}

static void a_switch_fences_at_its_hold_and_can_be_undone_until_its_commit(void **state)
{
    (void)state;
    struct topology *topology = with_groups(2);
    topology_set_switch(topology, SWITCH_HOLDING);
    assert_int_equal(topology->groups[1].fence, topology->epoch + 1);
    assert_int_equal(topology_switch_target(topology), TOPOLOGY_NATIVE);
    topology_abandon_switch(topology, "too\nslow");
    assert_string_equal(topology->switch_failure, "too?slow");
    assert_int_equal(topology_switch_target(topology), TOPOLOGY_PROXIED);

    topology_set_switch(topology, SWITCH_PREPARING);
    topology_set_switch(topology, SWITCH_FINISHING);
    topology_abandon_switch(topology, "too late");
    assert_int_equal(topology->mode, TOPOLOGY_NATIVE);
    assert_int_equal(topology->switch_step, SWITCH_FINISHING);
    assert_string_equal(topology->switch_failure, "");
    topology_release(topology);
}

static void a_move_fences_at_its_hold_and_changes_owners_at_its_commit(void **state)
{
    (void)state;
    struct error error;
    struct topology *topology = with_groups(3);
    topology_spread_slots(topology);
    topology->moving[0] = topology_add_move(topology, 1, 2);
    topology->moving[1] = topology_add_move(topology, 1, 3);
    topology_abandon_move(topology, topology_find_move(topology, 1), "");
    assert_null(topology_move_of(topology, 0));

    struct topology_move *move = memory_require(topology_move_of(topology, 1));
    topology_set_step(topology, move, MOVE_HOLDING);
    assert_int_equal(topology->groups[0].fence, topology->epoch + 1);
    assert_int_equal(topology->owners[1], 0);
    topology_set_step(topology, move, MOVE_CLEANING);
    topology_abandon_move(topology, move, "too late");
    assert_int_equal(move->step, MOVE_CLEANING);
    assert_int_equal(topology->owners[1], 2);
    assert_true(topology_validate(topology, &error));

    topology->owners[1] = 1;
    assert_false(topology_validate(topology, &error));
    assert_string_equal(error.text, "move 2 is cleaning, so group 3 must own slot 1");
    topology_release(topology);
}

static void commits_age_the_other_slots_once_an_epoch_and_keep_the_lineage(void **state)
{
    (void)state;
    struct topology *topology = with_groups(3);
    topology_spread_slots(topology);
    topology_summarise(topology);
    uint32_t lineage = topology->lineage;
    for (unsigned slot = 0; slot < 600; slot++) {
        topology->moving[slot] = topology_add_move(topology, 1, 2);
        topology_set_step(topology, topology_move_of(topology, slot), MOVE_CLEANING);
        topology->epoch += slot % 2;
    }
    assert_int_equal(topology->commits, 300);
    assert_memory_equal(topology->ages + 596, ((uint8_t[]){1, 1, 0, 0, TOPOLOGY_OLDEST}), 5);
    assert_int_equal(topology->ages[0], TOPOLOGY_OLDEST);
    assert_int_equal(topology->lineage, lineage);
    topology->owners[700] = 1;
    topology_summarise(topology);
    assert_int_not_equal(topology->lineage, lineage);
    topology_release(topology);
}

static void groups_and_servers_may_come_in_any_order(void **state)
{
    (void)state;
    struct error error;
    struct topology *topology = memory_require(parse_edited("\"id\":1", "\"id\":9", &error));
    assert_int_equal(topology->groups[topology->owners[0]].id, 9);
    assert_int_equal(topology->groups[0].id, 2);
    topology_release(topology);

    topology = memory_require(parse_edited(
        "\"servers\":[", "\"servers\":[{\"redis\":\"DB:1\",\"role\":\"Replica\"},", &error));
    assert_int_equal(topology_master(&topology->groups[0])->port, 7000);
    assert_string_equal(topology->groups[0].servers[1].address.text, "db:1");
    assert_int_equal(topology->groups[0].servers[2].address.port, 7001);
    topology_release(topology);
}

static void each_fault_is_refused_with_its_cause(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"\"format\":1", "\"format\":99,\"more\":[]", "format 99 is newer"},
        {"\"format\":1,", "", "\"format\" is a whole number"},
        {"proxied", "native", "which native mode needs"},
        {"proxied", "fast", "\"proxied\" or \"native\""},
        {"proxied", "other", "\"mode\" must be"},
        {"5f0c", "5f0", "32 hexadecimal digits"},
        {"\"epoch\":7", "\"epoch\":0", "\"epoch\" must be"},
        {"\"epoch\":7", "\"epoch\":7.5", "\"epoch\" must be"},
        {"\"epoch\":7", "\"epoch\":7,\"epoch\":8", "duplicate"},
        {"\"settings\"", "\"setings\"", "unknown field \"setings\""},
        {"\"password\"", "\"pasword\"", "password"},
        {"\"sample\"", "[\"sample\"]", "must be a string"},
        {"\"sample\"", "sample", "not valid JSON at line 1"},
        {"\"mode\"", "\"arrivals\":{\"ages\":[16383,0]},\"mode\"", "for 16384 slots in all"},
        {"\"mode\"", "\"arrivals\":{\"ages\":[16385,0]},\"mode\"", "for 16384 slots in all"},
        {"\"mode\"", "\"arrivals\":{\"ages\":[16384]},\"mode\"", "an age from 0 to 255"},
        {"\"mode\"", "\"arrivals\":{\"drift\":-1},\"mode\"", "arrivals: \"drift\" must be"},
        {"strict", "lax", "cross-slot"},
        {"[0,8191]", "[0,8000]", "slots 8001-8191 have no owner"},
        {"[0,8191]", "[0,8192]", "group 2: slot 8192 is already owned by group 1"},
        {"[0,8191]", "[8191,0]", "group 1: slot range 1 must be"},
        {"[0,8191]", "[-1,8191]", "slot range 1 must be"},
        {"[16383,16383]", "[16383,16384]", "slot range 2 must be"},
        {"\"slots\":[],", "", "group 5: \"slots\" must be"},
        {"\"id\":5", "\"id\":2", "group id 2 is used twice"},
        {"\"id\":5", "\"id\":4294967301", "entry 3 of \"groups\" needs an \"id\""},
        {"\"replica\"", "\"master\"", "exactly one master, not 2"},
        {"\"master\"", "\"replica\"", "exactly one master, not 0"},
        {"\"replica\"", "\"slave\"", "group 1: server 2: \"role\" must be"},
        {"127.0.0.1:7001", "[0::1]:7002", "[::1]:7002 is listed twice, in group 1 and in group 2"},
        {"127.0.0.1:7001", "127.0.0.1", "HOST:PORT"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct error error;
        assert_null(parse_edited(cases[i][0], cases[i][1], &error));
        assert_contains(error.text, cases[i][2]);
        assert_null(strstr(error.text, "sample"));
    }
}

static void a_damaged_document_is_refused_or_valid(void **state)
{
    (void)state;
    static const char alphabet[] = "0123456789-[]{},:\"ae";
    char *sample = read_sample("tests/samples/topology-2.json");
    size_t length = strlen(sample) - 1;
    struct error error;
    for (size_t cut = 0; cut < length; cut++)
        assert_null(topology_parse((struct slice){sample, cut}, &error));

    unsigned seed = 1;
    for (int round = 0; round < 3000; round++) {
        char *place = sample + (size_t)rand_r(&seed) * length / RAND_MAX, original = *place;
        *place = alphabet[rand_r(&seed) % strlen(alphabet)];
        struct topology *topology = topology_parse(slice_of(sample), &error);
        assert_true(!topology || topology_validate(topology, &error));
        topology_release(topology);
        *place = original;
    }
    free(sample);
}

static void slots_are_spread_in_equal_contiguous_ranges(void **state)
{
    (void)state;
    for (int count = 1; count <= 50; count++) {
        struct topology *topology = with_groups(count);
        topology_spread_slots(topology);
        unsigned first = 0;
        for (int group = 0; group < count; group++) {
            unsigned end = topology_run_end(topology, first) + 1;
            assert_int_equal(topology->owners[first], group);
            assert_in_range(end - first, SLOT_COUNT / count, (SLOT_COUNT + count - 1) / count);
            first = end;
        }
        assert_int_equal(first, SLOT_COUNT);
        topology_release(topology);
    }
}

static void a_thousand_groups_with_scattered_slots_round_trip(void **state)
{
    (void)state;
    struct error error;
    struct topology *topology = with_groups(1000);
    assert_null(topology_serialise(topology, &error));
    assert_contains(error.text, "slots 0-16383 have no owner");

    unsigned seed = 2;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        topology->owners[slot] = rand_r(&seed) % 1000;
        topology->ages[slot] = 100 + slot % 100;
    }
    topology->commits = 1000000;
    char *document = memory_require(topology_serialise(topology, &error));
    assert_true(strlen(document) < MIN(STORE_DOCUMENT_LIMIT, MIB / 2));
    struct topology *read = memory_require(topology_parse(slice_of(document), &error));
    assert_memory_equal(read->owners, topology->owners, sizeof(read->owners));
    assert_memory_equal(read->ages, topology->ages, sizeof(read->ages));
    assert_string_equal(read->cluster_id, topology->cluster_id);
    topology_release(read);
    topology_release(topology);
    free(document);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_format_1_sample_opens_and_is_written_whole_in_the_newest),
        cmocka_unit_test(the_format_2_sample_opens_and_loses_nothing),
        cmocka_unit_test(the_format_3_sample_opens_and_loses_nothing),
        cmocka_unit_test(the_format_4_sample_opens_and_is_written_back_unchanged),
        cmocka_unit_test(a_switch_fences_at_its_hold_and_can_be_undone_until_its_commit),
        cmocka_unit_test(a_move_fences_at_its_hold_and_changes_owners_at_its_commit),
        cmocka_unit_test(commits_age_the_other_slots_once_an_epoch_and_keep_the_lineage),
        cmocka_unit_test(groups_and_servers_may_come_in_any_order),
        cmocka_unit_test(each_fault_is_refused_with_its_cause),
        cmocka_unit_test(a_damaged_document_is_refused_or_valid),
        cmocka_unit_test(slots_are_spread_in_equal_contiguous_ranges),
        cmocka_unit_test(a_thousand_groups_with_scattered_slots_round_trip),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
