#include "common/resp/reply.h"
#include "tests/unit/scratch.h"

static void expect_text(struct reply reply, char type, const char *text)
{
    assert_int_equal(reply.type, type);
    assert_true(slice_equal(reply.text, slice_of(text)));
}

static void values_are_read_one_after_another(void **state)
{
    (void)state;
    struct slice bytes = slice_of("+OK\r\n:-12\r\n$4\r\na\r\nb\r\n-ERR no\r\n,1.5\r\n$0\r\n\r\n");
    expect_text(reply_at(bytes, 0), '+', "OK");
    assert_int_equal(reply_at(bytes, 1).number, -12);
    expect_text(reply_at(bytes, 2), '$', "a\r\nb");
    assert_true(reply_failed(reply_at(bytes, 3)));
    expect_text(reply_at(bytes, 4), ',', "1.5");
    expect_text(reply_at(bytes, 5), '$', "");
    assert_int_equal(reply_at(bytes, 6).type, 0);
}

static void every_null_looks_the_same(void **state)
{
    (void)state;
    for (size_t index = 0; index < 3; index++)
        assert_int_equal(reply_at(slice_of("$-1\r\n*-1\r\n_\r\n"), index).type, '_');
}

static void fields_are_found_in_maps_and_in_arrays(void **state)
{
    (void)state;
    const char *const forms[] = {"%2\r\n+a\r\n*1\r\n+b\r\n+b\r\n:7\r\n+after\r\n",
                                 "*4\r\n+a\r\n*1\r\n+b\r\n+b\r\n:7\r\n+after\r\n"};
    for (size_t index = 0; index < 2; index++) {
        struct reply map = reply_at(slice_of(forms[index]), 0);
        assert_int_equal(map.number, 4);
        assert_int_equal(reply_field(map, "b").number, 7);
        assert_int_equal(reply_field(map, "after").type, 0);
    }
}

static void a_value_that_is_cut_short_is_not_taken(void **state)
{
    (void)state;
    struct slice whole = slice_of("*2\r\n$3\r\nabc\r\n%1\r\n:1\r\n_\r\n");
    for (size_t length = 0; length <= whole.length; length++) {
        struct slice bytes = {whole.data, length};
        struct reply reply;
        assert_int_equal(reply_next(&bytes, &reply), length == whole.length);
        assert_int_equal(bytes.length, length == whole.length ? 0 : length);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_are_read_one_after_another),
        cmocka_unit_test(every_null_looks_the_same),
        cmocka_unit_test(fields_are_found_in_maps_and_in_arrays),
        cmocka_unit_test(a_value_that_is_cut_short_is_not_taken),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
