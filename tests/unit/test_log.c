#include <pthread.h>
#include <regex.h>

#include "common/log.h"
#include "common/text_file.h"
#include "tests/unit/scratch.h"

#define TIME "[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}\\.[0-9]{3}Z"

enum {
    THREADS = 4,
    LINES_EACH = 500
};

static void open_log(const char *path, enum log_level level)
{
    struct error error;
    assert_true(log_open(path, level, &error));
}

static void assert_log_matches(const char *path, const char *pattern)
{
    char *text;
    size_t length;
    struct error error;
    regex_t regex;
    assert_true(text_file_read(path, MIB, &text, &length, &error));
    assert_int_equal(regcomp(&regex, pattern, REG_EXTENDED | REG_NOSUB), 0);
    if (regexec(&regex, text, 0, NULL, 0) != 0)
        fail_msg("the log does not match %s:\n%s", pattern, text);
    regfree(&regex);
    free(text);
}

static void lines_from_the_threshold_up_are_appended_with_time_and_level(void **state)
{
    scratch_write(*state, slice_of("earlier\n"));
    open_log(*state, LOG_LEVEL_WARNING);
    log_debug("one");
    log_info("two");
    log_warning("three %d", 3);
    log_error("four");
    assert_log_matches(*state, "^earlier\n" TIME " warning three 3\n" TIME " error four\n$");
}

static void control_characters_are_escaped_and_other_text_is_kept(void **state)
{
    open_log(*state, LOG_LEVEL_DEBUG);
    log_debug("%s", "a\nb\033[2J\177 é %s");
    assert_log_matches(*state, "^" TIME " debug a\\\\x0ab\\\\x1b\\[2J\\\\x7f é %s\n$");
}

static void a_long_message_is_cut_and_stays_one_line(void **state)
{
    char message[10000] = "";
    memset(message, '\n', sizeof(message) - 1);
    open_log(*state, LOG_LEVEL_INFO);
    log_info("%s", message);
    assert_log_matches(*state, "^" TIME " info (\\\\x0a)+\n$");
}

static void a_file_that_cannot_be_opened_is_named_and_the_old_one_kept(void **state)
{
    struct error error;
    char *path = memory_format("%s/below", (char *)*state);
    open_log(*state, LOG_LEVEL_INFO);
    assert_false(log_open(path, LOG_LEVEL_ERROR, &error));
    assert_contains(error.text, path);
    log_info("still here");
    assert_log_matches(*state, "^" TIME " info still here\n$");
    free(path);
}

static void *write_lines(void *unused)
{
    for (int i = 0; i < LINES_EACH; i++)
        log_info("line %d ends", i);
    return unused;
}

static void lines_of_several_threads_do_not_mix(void **state)
{
    pthread_t threads[THREADS];
    open_log(*state, LOG_LEVEL_INFO);
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, write_lines, NULL), 0);
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    assert_log_matches(*state, "^(" TIME " info line [0-9]+ ends\n)+$");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(lines_from_the_threshold_up_are_appended_with_time_and_level),
        scratch_test(control_characters_are_escaped_and_other_text_is_kept),
        scratch_test(a_long_message_is_cut_and_stays_one_line),
        scratch_test(a_file_that_cannot_be_opened_is_named_and_the_old_one_kept),
        scratch_test(lines_of_several_threads_do_not_mix),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
