#include "proxy/relay/sieve.h"

#include <sys/param.h>

#include "proxy/relay/redirect.h"
#include "tests/unit/scratch.h"

#define REPLIES "+OK\r\n*2\r\n-ASK 1 a:1\r\n$3\r\n-no\r\n-MOVED 12 ::1:7000\r\n-EXECABORT no\r\n"

static void only_the_commands_own_errors_count_however_the_bytes_come(void **state)
{
    (void)state;
    struct slice all = slice_of(REPLIES "+next\r\n");
    for (size_t step = 1; step <= all.length; step++) {
        struct sieve sieve;
        struct reply_framer framer = {0};
        sieve_begin(&sieve, 3);
        size_t taken = 0, used;
        for (enum reply_status status = REPLY_PARTIAL; status != REPLY_COMPLETE; taken += used) {
            struct slice piece = {all.data + taken, MIN(step, all.length - taken)};
            status = sieve_frame(&sieve, &framer, piece, &used);
            assert_int_not_equal(status, REPLY_MALFORMED);
        }
        assert_int_equal(taken, strlen(REPLIES));
        assert_true(sieve.successes == 2 && sieve.ends_in_error);
        struct redirect redirect = redirect_read(sieve_error(&sieve), false);
        assert_true(redirect.kind == REDIRECT_MOVED && redirect.slot == 12);
        assert_string_equal(redirect.target.text, "[::1]:7000");
    }
}

static void a_redirect_is_told_from_other_errors_and_from_a_scripts_imitation(void **state)
{
    (void)state;
    static const struct {
        const char *error;
        enum redirect_kind kind, from_script;
    } cases[] = {
        {"ASK 16383 db1:6379", REDIRECT_ASK, REDIRECT_ASK},
        {"MOVED 5 :6379", REDIRECT_MOVED, REDIRECT_MOVED},
        {"MOVED 16384 db1:6379", REDIRECT_NONE, REDIRECT_NONE},
        {"MOVED 5 away", REDIRECT_NONE, REDIRECT_NONE},
        {"MOVED", REDIRECT_NONE, REDIRECT_NONE},
        {"TRYAGAIN Multiple keys request during rehashing of slot", REDIRECT_TORN, REDIRECT_TORN},
        {"TRYAGAIN later", REDIRECT_NONE, REDIRECT_NONE},
        {"CLUSTERDOWN The cluster is down", REDIRECT_DOWN, REDIRECT_DOWN},
        {"CLUSTERDOWN for lunch", REDIRECT_DOWN, REDIRECT_NONE},
        {"READONLY You can't write against a read only replica.", REDIRECT_DOWN, REDIRECT_NONE},
        {"", REDIRECT_NONE, REDIRECT_NONE},
    };
    for (size_t index = 0; index < sizeof(cases) / sizeof(*cases); index++) {
        assert_int_equal(redirect_read(slice_of(cases[index].error), false).kind,
                         cases[index].kind);
        assert_int_equal(redirect_read(slice_of(cases[index].error), true).kind,
                         cases[index].from_script);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_commands_own_errors_count_however_the_bytes_come),
        cmocka_unit_test(a_redirect_is_told_from_other_errors_and_from_a_scripts_imitation),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
