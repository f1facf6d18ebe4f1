#include "dashboard/measure/accounts.h"
#include "dashboard/measure/history.h"
#include "dashboard/measure/key_ranking.h"
#include "tests/unit/scratch.h"

/* Gives the accounts a report of so many GETs on group 1, in an interval of its own. */
static void report(struct accounts *accounts, json_t **last, int run, int age_ms, int calls)
{
    json_t *next = json_pack("{si si s{s[i]} s{s[i] s[i]}}", "run", run, "age_ms", age_ms,
                             "commands", "get", calls, "groups", "1", calls, "99", calls);
    accounts_begin_interval(accounts);
    accounts_add(accounts, next, *last, 0);
    json_decref(*last);
    *last = next;
}

static void rates_show_no_burst_at_a_first_late_or_restarted_report(void **state)
{
    (void)state;
    struct accounts accounts;
    accounts_init(&accounts);
    accounts_set_groups(&accounts, (int[]){1}, 1);
    json_t *last = NULL;
    report(&accounts, &last, 1, 60000, 6000);
    assert_int_equal(accounts.report_count, 0);
    report(&accounts, &last, 1, 61000, 6100);
    assert_int_equal(accounts_whole_rate(&accounts).calls, 100);
    report(&accounts, &last, 1, 65000, 6500);
    assert_int_equal(accounts_whole_rate(&accounts).calls, 100);
    report(&accounts, &last, 2, 2000, 200);
    assert_int_equal(books_group(&accounts.rates, 1)->calls, 100);
    assert_int_equal(books_group(&accounts.totals, 1)->calls, 700);
    json_decref(last);
    accounts_clear(&accounts);
}

static void a_malformed_report_adds_nothing_that_it_should_not(void **state)
{
    (void)state;
    struct accounts accounts;
    accounts_init(&accounts);
    json_t *odd = json_loads("{\"age_ms\": -5, \"groups\": [1], \"commands\": {\"get\": \"x\", "
                             "\"new\": [2, -1, null, 0, 9999, 1, 3]}}",
                             0, NULL);
    accounts_add(&accounts, odd, NULL, 0);
    struct tally expected = {.calls = 2};
    assert_memory_equal(&accounts.totals.commands[books_command_index("other")], &expected,
                        sizeof(expected));
    assert_true(tally_is_empty(&accounts.totals.commands[books_command_index("get")]));
    json_decref(odd);
    accounts_clear(&accounts);
}

static void the_history_keeps_only_its_latest_points(void **state)
{
    (void)state;
    static struct history history;
    for (int second = 1; second <= 1000; second++)
        history_add(&history, &(struct history_point){second, {second}});
    json_t *all = history_to_json(&history, 0), *recent = history_to_json(&history, 998);
    assert_int_equal(json_array_size(json_object_get(all, "ops")), HISTORY_LENGTH);
    assert_int_equal(json_integer_value(json_array_get(json_object_get(all, "ops"), 0)), 401);
    assert_int_equal(json_array_size(json_object_get(recent, "time_ms")), 2);
    json_decref(all);
    json_decref(recent);
}

static void offer(struct key_ranking *ranking, unsigned slot, int64_t bytes)
{
    key_ranking_offer(ranking, &(struct found_key){.bytes = bytes, .slot = slot});
}

static void a_ranking_keeps_the_biggest_in_order_and_each_key_once(void **state)
{
    (void)state;
    static struct key_ranking ranking;
    for (unsigned step = 0; step < 2000; step++)
        offer(&ranking, step * 7 % 1000, step * 7 % 1000);
    for (size_t index = 0; index < KEY_RANKING_LENGTH; index++)
        assert_int_equal(ranking.keys[index].bytes, 999 - index);
    offer(&ranking, 999, 950);
    offer(&ranking, 910, 5000);
    assert_int_equal(ranking.keys[0].slot, 910);
    assert_int_equal(ranking.keys[1].slot, 998);
    assert_int_equal(ranking.keys[KEY_RANKING_LENGTH - 1].slot, 900);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rates_show_no_burst_at_a_first_late_or_restarted_report),
        cmocka_unit_test(a_malformed_report_adds_nothing_that_it_should_not),
        cmocka_unit_test(the_history_keeps_only_its_latest_points),
        cmocka_unit_test(a_ranking_keeps_the_biggest_in_order_and_each_key_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
