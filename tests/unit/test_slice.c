#include "tests/unit/scratch.h"

static void a_word_matches_whole_and_in_any_case(void **state)
{
    (void)state;
    assert_true(slice_is_word(slice_of("PiNg"), "ping"));
    assert_true(slice_is_word((struct slice){"pingpong", 4}, "ping"));
    assert_false(slice_is_word(slice_of("pin"), "ping"));
    assert_false(slice_is_word(slice_of("pings"), "ping"));
    assert_false(slice_is_word(BYTES("ping\0"), "ping"));
    assert_false(slice_is_word(BYTES("pi\0g"), "ping"));
}

static void integers_are_read_to_the_ends_of_the_range(void **state)
{
    (void)state;
    static const int64_t numbers[] = {0, 7, -1, 1000, INT64_MAX, INT64_MIN};
    for (size_t i = 0; i < ARRAY_LENGTH(numbers); i++) {
        char text[32];
        int64_t value = 42;
        snprintf(text, sizeof(text), "%jd", (intmax_t)numbers[i]);
        assert_true(slice_to_integer(slice_of(text), &value));
        assert_int_equal(value, numbers[i]);
    }
}

static void what_redis_does_not_call_an_integer_is_refused(void **state)
{
    (void)state;
    static const char *const texts[] = {"",
                                        "-",
                                        "+1",
                                        " 1",
                                        "1 ",
                                        "01",
                                        "-0",
                                        "-01",
                                        "1.0",
                                        "1e3",
                                        "0x1",
                                        "9223372036854775808",
                                        "-9223372036854775809"};
    int64_t value = 42;
    for (size_t i = 0; i < ARRAY_LENGTH(texts); i++)
        assert_false(slice_to_integer(slice_of(texts[i]), &value));
    assert_false(slice_to_integer(BYTES("1\0"), &value));
    assert_int_equal(value, 42);
}

static void only_the_exact_secret_matches(void **state)
{
    (void)state;
    assert_true(slice_is_secret(slice_of("sesame"), "sesame"));
    assert_false(slice_is_secret(slice_of("Sesame"), "sesame"));
    assert_false(slice_is_secret(slice_of("sesam"), "sesame"));
    assert_false(slice_is_secret(slice_of(""), "sesame"));
    assert_false(slice_is_secret(BYTES("sesame\0"), "sesame"));
    assert_false(slice_is_secret(BYTES("sesame\0sesame"), "sesame"));
    assert_false(slice_is_secret(BYTES("\0"), ""));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_word_matches_whole_and_in_any_case),
        cmocka_unit_test(integers_are_read_to_the_ends_of_the_range),
        cmocka_unit_test(what_redis_does_not_call_an_integer_is_refused),
        cmocka_unit_test(only_the_exact_secret_matches),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
