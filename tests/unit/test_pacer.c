#include "proxy/relay/pacer.h"
#include "tests/unit/scratch.h"

enum {
    PERIOD_US = 20000,
    LONGEST_US = 500,
};

static void arrive(struct pacer *pacer, int clients, int cycle_us)
{
    for (int client = 0; client < clients; client++) {
        struct pacer_share share = {0};
        for (int at_us = 0; at_us < PERIOD_US; at_us += cycle_us)
            pacer_count(pacer, &share);
    }
}

static int64_t review(struct pacer *pacer, int busy_percent)
{
    assert_false(pacer_period_is_over(pacer, pacer->started_us + PERIOD_US - 1));
    assert_true(pacer_period_is_over(pacer, pacer->started_us + PERIOD_US));
    pacer_review(pacer, pacer->started_us + PERIOD_US,
                 pacer->started_cpu_us + PERIOD_US * busy_percent / 100);
    return pacer->interval_us;
}

static int64_t interval_for(int clients, int cycle_us, int busy_percent)
{
    struct pacer pacer = {.longest_us = LONGEST_US};
    arrive(&pacer, clients, cycle_us);
    return review(&pacer, busy_percent);
}

static void the_interval_is_a_third_of_a_clients_cycle_up_to_the_limit(void **state)
{
    (void)state;
    assert_int_equal(interval_for(50, 1000, 50), 333);
    assert_int_equal(interval_for(50, 200, 50), 66);
    assert_int_equal(interval_for(500, 10000, 50), LONGEST_US);
}

static void there_is_no_wait_where_it_would_gain_little(void **state)
{
    (void)state;
    assert_int_equal(interval_for(0, 1000, 90), 0);
    assert_int_equal(interval_for(1, 50, 90), 0);
    assert_int_equal(interval_for(11, 200, 90), 0);
    assert_int_equal(interval_for(100, PERIOD_US, 90), 0);
    assert_int_equal(interval_for(50, 1000, 19), 0);
}

static void occasional_clients_do_not_slow_a_few_fast_ones(void **state)
{
    (void)state;
    struct pacer pacer = {.longest_us = LONGEST_US};
    arrive(&pacer, 4, 100);
    arrive(&pacer, 300, PERIOD_US);
    assert_int_equal(review(&pacer, 90), 0);
}

static void writes_are_an_interval_apart_until_the_load_ends(void **state)
{
    (void)state;
    struct pacer pacer = {.longest_us = LONGEST_US};
    arrive(&pacer, 500, 10000);
    review(&pacer, 50);
    assert_int_equal(pacer_next_write(&pacer, 30000), 0);
    assert_int_equal(pacer_next_write(&pacer, 30100), 400);
    assert_int_equal(pacer_next_write(&pacer, 30700), 300);
    assert_int_equal(pacer_next_write(&pacer, 31490), 0);
    review(&pacer, 50);
    assert_int_equal(pacer_next_write(&pacer, 31491), 0);
}

static void a_limit_of_zero_turns_waiting_off(void **state)
{
    (void)state;
    struct pacer pacer = {0};
    arrive(&pacer, 50, 1000);
    assert_int_equal(review(&pacer, 90), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_interval_is_a_third_of_a_clients_cycle_up_to_the_limit),
        cmocka_unit_test(there_is_no_wait_where_it_would_gain_little),
        cmocka_unit_test(occasional_clients_do_not_slow_a_few_fast_ones),
        cmocka_unit_test(writes_are_an_interval_apart_until_the_load_ends),
        cmocka_unit_test(a_limit_of_zero_turns_waiting_off),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
