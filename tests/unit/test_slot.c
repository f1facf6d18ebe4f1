#include "common/slot.h"
#include "tests/unit/scratch.h"

static unsigned slot_of(const char *key)
{
    return slot_of_key(slice_of(key));
}

static void the_checksum_is_crc16_xmodem(void **state)
{
    (void)state;
    assert_int_equal(slot_of("123456789"), 0x31c3);
    assert_int_equal(slot_of(""), 0);
    assert_int_equal(slot_of("foo"), 12182);
}

static void only_the_first_tag_counts_and_only_if_it_is_not_empty(void **state)
{
    (void)state;
    assert_int_equal(slot_of("a{foo}b{bar}"), slot_of("foo"));
    assert_int_equal(slot_of("}{foo}"), slot_of("foo"));
    assert_int_equal(slot_of("a{{foo}}"), slot_of("{foo"));
    assert_int_not_equal(slot_of("{foo"), slot_of("foo"));
    assert_int_not_equal(slot_of("{}{foo}"), slot_of("foo"));
    assert_int_not_equal(slot_of("a{}"), slot_of("b{}"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_checksum_is_crc16_xmodem),
        cmocka_unit_test(only_the_first_tag_counts_and_only_if_it_is_not_empty),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
