#include <sys/param.h>

#include "common/resp/request_framer.h"
#include "tests/unit/bytes.h"

static const struct request_limits limits = {.argument = 100, .request = 200, .inline_request = 50};

/* Feeds a stream in pieces of at most `step` bytes. Appends what a server would be sent, then the
 * fault if there is one. Each look sees a buffer that ends where the bytes do, for ASan's sake. */
static void relay(struct slice stream, size_t step, struct rope *sent)
{
    struct request_framer framer = {0};
    struct call call = {0};
    struct request_fault fault;
    enum request_status status = REQUEST_PARTIAL;
    for (size_t start = 0, end = 0; end < stream.length && status != REQUEST_MALFORMED;) {
        end = MIN(end + step, stream.length);
        struct input input = {.buffer = memory_new(1, sizeof(struct buffer) + end - start),
                              .end = end - start};
        memcpy(input.buffer->data, stream.data + start, end - start);
        do {
            status = request_frame(&framer, &input, &limits, &call, &fault);
            if (status == REQUEST_COMPLETE && call.count > 0)
                call_encode(&pool, sent, &call);
        } while (status == REQUEST_COMPLETE && input_length(&input) > 0);
        start += input.start;
        free(input.buffer);
    }
    if (status == REQUEST_MALFORMED)
        rope_copy(&pool, sent, slice_of(fault.text));
    call_clear(&call);
}

static void assert_relayed(struct slice stream, struct slice expected)
{
    for (size_t step = 1; step <= stream.length; step++) {
        struct rope sent = {0};
        relay(stream, step, &sent);
        assert_rope(&sent, expected);
        rope_clear(&pool, &sent);
    }
}

static void standard_requests_pass_unchanged(void **state)
{
    (void)state;
    struct slice stream = BYTES("*3\r\n$3\r\nSET\r\n$0\r\n\r\n$12\r\n\0\r\n*1\r\n$1\r\n\xff\r\n"
                                "*1\r\n$4\r\nPING\r\n");
    assert_relayed(stream, stream);
}

static void other_forms_are_made_standard(void **state)
{
    (void)state;
    assert_relayed(BYTES("\r\n*0\r\n*-1\r\n get \"a\\x00 b\" ''\nPING\r\n"),
                   BYTES("*3\r\n$3\r\nget\r\n$4\r\na\0 b\r\n$0\r\n\r\n*1\r\n$4\r\nPING\r\n"));
    assert_relayed(BYTES("*1\r?$1\r\na\r\n*1\r\n$1\r?b\r\n*1\r\n$1\r\nc??"),
                   BYTES("*1\r\n$1\r\na\r\n*1\r\n$1\r\nb\r\n*1\r\n$1\r\nc\r\n"));
}

static void a_malformed_request_is_never_passed_on(void **state)
{
    (void)state;
    assert_relayed(BYTES("A\n*2\r\n$1\r\na\r\n:1\r\n"),
                   BYTES("*1\r\n$1\r\nA\r\nexpected '$', got ':'"));
    assert_relayed(BYTES("*1x\r\n"), BYTES("invalid multibulk length"));
    assert_relayed(BYTES("*1\r\n$1\0\r\n"), BYTES("invalid bulk length"));
    assert_relayed(BYTES("a \"b\r\n"), BYTES("unbalanced quotes in request"));
}

static void limits_are_met_before_the_bytes_come(void **state)
{
    (void)state;
    assert_relayed(BYTES("*1\r\n$100\r\n"), BYTES(""));
    assert_relayed(BYTES("*1\r\n$101\r\n"), BYTES("invalid bulk length (over max-argument-size)"));
    assert_relayed(BYTES("*1\r\n$12345678901\r\n"), BYTES("invalid bulk length"));
    assert_relayed(BYTES("*34\r\n"), BYTES("invalid multibulk length (over max-request-size)"));
    char *stream = memory_format("*2\r\n$100\r\n%100s\r\n$82\r\n", "");
    assert_relayed(slice_of(stream), BYTES("too big request (over max-request-size)"));
    assert_relayed((struct slice){stream + 10, 50}, BYTES(""));
    assert_relayed((struct slice){stream + 10, 51},
                   BYTES("too big inline request (over max-inline-size)"));
    free(stream);
}

static void any_bytes_give_the_same_result_however_they_are_cut(void **state)
{
    (void)state;
    const char *const pieces[] = {"*1\r\n", "*2\r\n", "$1\r\na\r\n", "$1\r\na\r\n", "$0\r\n\r\n",
                                  "$2\r\n", "*",      "$",           "\r",          "\n",
                                  "-",      "0",      "12",          "\"",          " b"};
    for (int turn = 0; turn < 3000; turn++) {
        char stream[200];
        char *end = stream;
        for (size_t count = 1 + random_below(10); count > 0; count--)
            end = stpcpy(end, pieces[random_below(turn % 2 ? 6 : ARRAY_LENGTH(pieces))]);
        struct rope whole = {0};
        relay(slice_of(stream), sizeof(stream), &whole);
        char expected[1000];
        assert_relayed(slice_of(stream),
                       (struct slice){expected, rope_peek(&whole, expected, sizeof(expected))});
        rope_clear(&pool, &whole);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        pool_test(standard_requests_pass_unchanged),
        pool_test(other_forms_are_made_standard),
        pool_test(a_malformed_request_is_never_passed_on),
        pool_test(limits_are_met_before_the_bytes_come),
        pool_test(any_bytes_give_the_same_result_however_they_are_cut),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
