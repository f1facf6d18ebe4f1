#include "common/resp/encode.h"
#include "common/resp/reply_framer.h"
#include "tests/unit/bytes.h"

static const char *const replies[] = {
    "+OK\r\n",
    "-ERR no\r\n",
    "-ERR a\n+b\rc\r\r\n",
    ":-12\r\n",
    "$-1\r\n",
    "$0\r\n\r\n",
    "$9\r\n\r\n*3\r\n$1\n\r\n",
    "*-1\r\n",
    "*0\r\n",
    "*3\r\n*0\r\n*2\r\n$-1\r\n*1\r\n:1\r\n-E\r\n",
    "_\r\n",
    "#t\r\n",
    ",-1.5e3\r\n",
    "(123456789012345678901234567890\r\n",
    "!5\r\nE a\nb\r\n",
    "=7\r\ntxt:a\r\n\r\n",
    "%0\r\n",
    "%2\r\n+a\r\n~1\r\n_\r\n+b\r\n%1\r\n:1\r\n:2\r\n",
    ">2\r\n+message\r\n$1\r\nx\r\n",
    "|1\r\n+ttl\r\n:3\r\n+value\r\n",
    "*2\r\n|0\r\n:1\r\n|1\r\n+a\r\n*1\r\n+b\r\n:2\r\n",
};

static void every_kind_of_reply_ends_where_it_should_however_it_is_cut(void **state)
{
    (void)state;
    struct reply_framer framer = {0};
    for (size_t index = 0; index < ARRAY_LENGTH(replies); index++) {
        size_t length = strlen(replies[index]);
        char *stream = memory_format("%s+NEXT\r\n", replies[index]);
        for (size_t cut = 0; cut < length; cut++) {
            size_t used;
            assert_int_equal(reply_frame(&framer, (struct slice){stream, cut}, &used),
                             REPLY_PARTIAL);
            assert_int_equal(used, cut);
            assert_int_equal(reply_frame(&framer, slice_of(stream + cut), &used), REPLY_COMPLETE);
            assert_int_equal(cut + used, length);
        }
        for (size_t at = 0, used; at < length; at++)
            assert_int_equal(reply_frame(&framer, (struct slice){stream + at, 1}, &used),
                             at == length - 1 ? REPLY_COMPLETE : REPLY_PARTIAL);
        free(stream);
    }
}

static void nesting_may_be_of_any_depth(void **state)
{
    (void)state;
    struct reply_framer framer = {0};
    size_t used;
    for (int depth = 0; depth < 1000000; depth++)
        assert_int_equal(reply_frame(&framer, BYTES("*1\r\n"), &used), REPLY_PARTIAL);
    assert_int_equal(reply_frame(&framer, BYTES(":1\r\n"), &used), REPLY_COMPLETE);
}

static void what_is_not_a_reply_is_malformed(void **state)
{
    (void)state;
    const char *const streams[] = {
        "HTTP/1.1",
        "$x\r\n",
        "$-2\r\n",
        "$1-\r\n",
        "*--1\r\n",
        "*1\r\n?\r\n",
        "$\r\n",
        "*\r\n",
        "$18446744073709551617\r\n",
        "%281474976710656\r\n",
    };
    for (size_t index = 0; index < ARRAY_LENGTH(streams); index++) {
        struct reply_framer framer = {0};
        size_t used;
        assert_int_equal(reply_frame(&framer, slice_of(streams[index]), &used), REPLY_MALFORMED);
    }
}

static void encoded_values_are_read_back_across_segments(void **state)
{
    (void)state;
    const int64_t numbers[] = {0, 7, -1, 10, INT64_MAX, INT64_MIN};
    for (size_t padding = 100; padding < 130; padding++) {
        char spaces[130] = {0};
        struct rope rope = {0};
        encode_string(&pool, &rope, NULL, (struct slice){spaces, padding});
        for (size_t index = 0; index < ARRAY_LENGTH(numbers); index++)
            encode_header(&pool, &rope, ':', numbers[index]);
        assert_int_equal(reply_first_size(&rope), padding + strlen("$100\r\n\r\n"));
        rope_drop(&pool, &rope, reply_first_size(&rope));
        for (size_t index = 0; index < ARRAY_LENGTH(numbers); index++) {
            int64_t number;
            size_t size;
            assert_false(reply_header(&rope, '*', &number, &size));
            assert_true(reply_header(&rope, ':', &number, &size));
            assert_int_equal(number, numbers[index]);
            assert_int_equal(size, reply_first_size(&rope));
            rope_drop(&pool, &rope, size);
        }
        assert_int_equal(reply_first_size(&rope), 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kind_of_reply_ends_where_it_should_however_it_is_cut),
        cmocka_unit_test(nesting_may_be_of_any_depth),
        cmocka_unit_test(what_is_not_a_reply_is_malformed),
        pool_test(encoded_values_are_read_back_across_segments),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
