#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "proxy/lookout/gauge.h"
#include "proxy/replicas/ledger.h"

static void hear_master(struct gauge *gauge, int64_t offset, int64_t asked_us)
{
    gauge_note_master(gauge, &(struct probe_report){PROBE_MASTER, "one", offset, asked_us});
}

static int64_t hear_replica(struct gauge *gauge, int64_t offset, int64_t asked_us)
{
    gauge_note_replica(gauge, &(struct probe_report){PROBE_REPLICA, "one", offset, asked_us});
    return gauge->as_of_us;
}

static void a_replica_is_as_of_the_last_offset_that_it_has_reached(void **state)
{
    (void)state;
    struct gauge gauge = {0};
    hear_master(&gauge, 100, 10);
    hear_master(&gauge, 200, 20);
    hear_master(&gauge, 200, 30);
    assert_int_equal(hear_replica(&gauge, 99, 31), 0);
    assert_int_equal(hear_replica(&gauge, 199, 32), 10);
    assert_int_equal(hear_replica(&gauge, 250, 25), 20);
    assert_int_equal(hear_replica(&gauge, 250, 33), 30);
}

static void another_history_or_a_lost_link_proves_nothing(void **state)
{
    (void)state;
    static const struct probe_report reports[] = {{PROBE_REPLICA, "two", 900, 21},
                                                  {PROBE_UNFIT, "one", 900, 21},
                                                  {PROBE_MASTER, "one", 900, 21}};
    struct gauge gauge = {0};
    for (size_t index = 0; index < sizeof(reports) / sizeof(*reports); index++) {
        hear_master(&gauge, 100, 10);
        assert_int_equal(hear_replica(&gauge, 100, 11), 10);
        gauge_note_replica(&gauge, &reports[index]);
        assert_int_equal(gauge.as_of_us, 0);
    }
    hear_master(&gauge, 100, 30);
    assert_int_equal(hear_replica(&gauge, 100, 31), 30);
    gauge_note_master(&gauge, &(struct probe_report){PROBE_MASTER, "two", 0, 40});
    assert_int_equal(gauge.as_of_us, 0);
}

static void a_long_lag_is_followed_and_never_understated(void **state)
{
    (void)state;
    const int64_t lag = (int64_t)10 * GAUGE_MARK_LIMIT;
    struct gauge gauge = {0};
    for (int64_t now = 1; now < 20 * lag; now++) {
        hear_master(&gauge, now, now);
        int64_t as_of_us = hear_replica(&gauge, now - lag, now);
        if (now > lag)
            assert_in_range(now - as_of_us, lag, 2 * lag);
    }
}

static int64_t read_key(struct ledger *ledger, unsigned hash, size_t open_count, int64_t now_us)
{
    ledger->calls++;
    ledger_review(ledger, open_count, now_us);
    return ledger_written_us(ledger, hash);
}

static void a_write_counts_from_when_it_is_seen_to_be_answered(void **state)
{
    (void)state;
    struct ledger ledger = {.calls = 1};
    ledger_note_write(&ledger, 7);
    assert_true(read_key(&ledger, 7, 2, 10) == LEDGER_NEVER);
    assert_int_equal(read_key(&ledger, 8, 3, 20), 0);
    assert_true(read_key(&ledger, 7, 4, 30 + LEDGER_DETAIL_US) == LEDGER_NEVER);
    const int64_t answered_us = 40 + LEDGER_DETAIL_US;
    assert_int_equal(read_key(&ledger, 7, 4, answered_us), answered_us);

    ledger.calls++;
    ledger_note_write(&ledger, 9);
    assert_true(read_key(&ledger, 9, 1, answered_us + 1) == LEDGER_NEVER);
    const int64_t later_us = answered_us + LEDGER_DETAIL_US;
    assert_int_equal(read_key(&ledger, 9, 1, later_us), later_us);
    assert_int_equal(read_key(&ledger, 7, 1, later_us), answered_us);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_replica_is_as_of_the_last_offset_that_it_has_reached),
        cmocka_unit_test(another_history_or_a_lost_link_proves_nothing),
        cmocka_unit_test(a_long_lag_is_followed_and_never_understated),
        cmocka_unit_test(a_write_counts_from_when_it_is_seen_to_be_answered),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
