#include <jansson.h>
#include <math.h>

#include "common/metrics/collector.h"
#include "common/metrics/exposition.h"
#include "common/metrics/hot_keys.h"
#include "common/metrics/key_text.h"
#include "tests/unit/scratch.h"

struct rig {
    struct event_base *base;
    struct collector *collector;
    struct meter *meter;
};

static int set_up(void **state)
{
    struct rig *rig = *state = memory_new(1, sizeof(*rig));
    rig->base = event_base_new();
    rig->collector = collector_new(rig->base, 1);
    rig->meter = collector_meter(rig->collector, 0);
    rig->meter->random = 1;
    return 0;
}

static int tear_down(void **state)
{
    struct rig *rig = *state;
    collector_free(rig->collector);
    event_base_free(rig->base);
    free(rig);
    return 0;
}

/* Does as a proxy does with a call. Returns whether it was in the sample. */
static bool serve(struct meter *meter, struct slice *arguments, size_t count)
{
    struct call call = {.arguments = arguments, .count = count};
    struct meter_call sampled = {.call = &call, .is_sharded = true, .is_trusted = true};
    struct meter_stamp stamp = {0};
    command_find(arguments, count, &sampled.command);
    bool is_sampled = meter_count(meter, &stamp, sampled.command);
    if (is_sampled)
        meter_sample(meter, &stamp, &sampled);
    meter_count_slot(meter, slot_of_key(arguments[1]));
    if (stamp.notes)
        meter_end(meter, &stamp, slot_of_key(arguments[1]));
    return is_sampled;
}

static double timed_calls(const struct tally *tally)
{
    double count = 0;
    for (size_t bucket = 0; bucket < TALLY_BUCKET_COUNT; bucket++)
        count += tally->buckets[bucket];
    return count;
}

static void a_busy_command_is_rarely_sampled_and_a_rare_one_always(void **state)
{
    struct rig *rig = *state;
    int samples = 0;
    for (int call = 0; call < 200000; call++) {
        samples += serve(rig->meter, (struct slice[]){BYTES("get"), BYTES("key")}, 2);
        if (call % 5000 == 0)
            assert_true(serve(rig->meter, (struct slice[]){BYTES("ttl"), BYTES("key")}, 2));
    }
    assert_in_range(samples, 500, 1000);
    const struct books *books = collector_books(rig->collector);
    const struct tally *get = &books->commands[books_command_index("get")];
    assert_int_equal(get->calls, 200000);
    assert_in_range(timed_calls(get), 199000, 200000);
    assert_int_equal(books_group(books, COLLECTOR_SOLE_GROUP)->calls, 200040);
}

static void the_sample_does_not_keep_step_with_a_client_that_alternates(void **state)
{
    struct rig *rig = *state;
    for (int call = 0; call < 200000; call++)
        serve(rig->meter, (struct slice[]){BYTES("get"), call % 2 ? BYTES("a") : BYTES("b")}, 2);
    json_t *report = collector_report_keys(rig->collector);
    for (size_t index = 0; index < 2; index++) {
        const json_t *key = json_array_get(json_object_get(report, "keys"), index);
        assert_in_range(json_number_value(json_object_get(key, "operations")), 80000, 120000);
    }
    json_decref(report);
}

static void a_collector_that_is_late_loses_samples_and_no_counts(void **state)
{
    struct rig *rig = *state;
    for (int call = 0; call < 3 * METER_RING_SIZE; call++) {
        rig->meter->rows[books_command_index("get")].next_sample = 0;
        serve(rig->meter, (struct slice[]){BYTES("get"), BYTES("key")}, 2);
    }
    const struct tally *get =
        &collector_books(rig->collector)->commands[books_command_index("get")];
    assert_int_equal(get->calls, 3 * METER_RING_SIZE);
    assert_int_equal(timed_calls(get), METER_RING_SIZE);
}

static void a_slots_count_may_wrap_and_stays_with_the_group_that_had_it(void **state)
{
    struct rig *rig = *state;
    static uint16_t owners[SLOT_COUNT];
    struct slice call[] = {BYTES("get"), BYTES("key")};
    unsigned slot = slot_of_key(call[1]);
    collector_set_groups(rig->collector, (int[]){3, 7}, 2, owners);
    rig->meter->slot_operations[slot] = UINT32_MAX - 1;
    serve(rig->meter, call, 2);
    owners[slot] = 1;
    collector_set_groups(rig->collector, (int[]){3, 7}, 2, owners);
    serve(rig->meter, call, 2);
    serve(rig->meter, call, 2);
    assert_int_equal(books_group(collector_books(rig->collector), 3)->calls, UINT32_MAX);
    assert_int_equal(books_group(collector_books(rig->collector), 7)->calls, 2);
}

static void add_key(struct hot_keys *table, const char *prefix, int number)
{
    struct key_sample sample = {.weight = 1};
    sample.length = snprintf(sample.name, sizeof(sample.name), "%s%d", prefix, number);
    hot_keys_add(table, &sample);
}

static void hot_keys_outlast_a_flood_of_others_and_are_summed_over_periods(void **state)
{
    (void)state;
    struct hot_keys *tables = memory_new(2, sizeof(*tables));
    for (int step = 0; step < 200000; step++) {
        add_key(&tables[step / 100000], "cold", step);
        if (step % 10 == 0)
            add_key(&tables[step / 100000], "hot", step / 10 % 10);
    }
    struct hot_key *ranked = memory_new(HOT_KEYS_PLACES, 2 * sizeof(*ranked));
    assert_int_equal(hot_keys_rank(&tables[0], &tables[1], ranked), 10);
    for (size_t index = 0; index < 10; index++) {
        assert_memory_equal(ranked[index].key.name, "hot", 3);
        assert_in_range(ranked[index].weight, 1980, 2000);
    }
    free(ranked);
    free(tables);
}

static void percentiles_lie_within_their_buckets(void **state)
{
    (void)state;
    struct tally tally = {0};
    assert_true(isnan(tally_percentile_us(&tally, 0.5)));
    tally_add_duration(&tally, 120, 90);
    tally_add_duration(&tally, 5000, 9);
    tally_add_duration(&tally, UINT32_MAX, 1);
    assert_in_range(tally_percentile_us(&tally, 0.5), 101, 150);
    assert_in_range(tally_percentile_us(&tally, 0.95), 3501, 5000);
    assert_int_equal(tally_percentile_us(&tally, 0.999), 10000000);
}

static void a_label_stays_text_whatever_it_holds(void **state)
{
    (void)state;
    struct evbuffer *page = evbuffer_new();
    struct family family = exposition_family(page, "x", "gauge", "Help.");
    exposition_sample(&family, LABELS("a", "\"} 1\ny\\\r\xff\xc3\xa9", "b", ""), 5e12);
    evbuffer_add(page, "", 1);
    assert_string_equal(evbuffer_pullup(page, -1),
                        "# HELP x Help.\n# TYPE x gauge\n"
                        "x{a=\"\\\"} 1\\ny\\\\??\xc3\xa9\",b=\"\"} 5000000000000\n");
    evbuffer_free(page);
}

static void a_key_is_shown_as_redis_cli_would_take_it(void **state)
{
    (void)state;
    const struct {
        struct slice key;
        const char *text;
    } cases[] = {
        {BYTES("user:\xc3\xa9"), "user:\xc3\xa9"},
        {BYTES(""), "\"\""},
        {BYTES("a b\0\x1b"), "\"a b\\x00\\x1b\""},
        {BYTES("\xc3"), "\"\\xc3\""},
        {BYTES("\"\xc2\x9b"), "\"\\\"\\xc2\\x9b\""},
        {BYTES("x\xe2\x80\x8f"), "\"x\\xe2\\x80\\x8f\""},
    };
    for (size_t index = 0; index < ARRAY_LENGTH(cases); index++) {
        json_t *text = key_text(cases[index].key);
        assert_string_equal(json_string_value(text), cases[index].text);
        json_decref(text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
#define WITH_RIG(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)
        WITH_RIG(a_busy_command_is_rarely_sampled_and_a_rare_one_always),
        WITH_RIG(the_sample_does_not_keep_step_with_a_client_that_alternates),
        WITH_RIG(a_collector_that_is_late_loses_samples_and_no_counts),
        WITH_RIG(a_slots_count_may_wrap_and_stays_with_the_group_that_had_it),
        cmocka_unit_test(hot_keys_outlast_a_flood_of_others_and_are_summed_over_periods),
        cmocka_unit_test(percentiles_lie_within_their_buckets),
        cmocka_unit_test(a_label_stays_text_whatever_it_holds),
        cmocka_unit_test(a_key_is_shown_as_redis_cli_would_take_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
