#include <errno.h>

#include "common/text_file.h"
#include "tests/unit/scratch.h"

static void assert_reads(const char *path, struct slice bytes, const char *expected)
{
    char *text;
    size_t length;
    struct error error;
    scratch_write(path, bytes);
    assert_true(text_file_read(path, bytes.length, &text, &length, &error));
    assert_string_equal(text, expected);
    assert_int_equal(length, strlen(expected));
    free(text);
}

/* Returns errno. */
static int assert_refused(const char *path, size_t limit, const char *cause)
{
    char *text;
    size_t length;
    struct error error;
    bool read = text_file_read(path, limit, &text, &length, &error);
    int number = errno;
    assert_false(read);
    assert_contains(error.text, path);
    assert_contains(error.text, cause);
    return number;
}

static void every_unicode_encoding_reads_the_same(void **state)
{
    const struct slice files[] = {
        BYTES("k€😀\r\n"),
        BYTES("\xef\xbb\xbfk€😀\r\n"),
        BYTES("\xff\xfek\0\xac\x20\x3d\xd8\0\xde\r\0\n\0"),
        BYTES("k\0\xac\x20\x3d\xd8\0\xde\r\0\n\0"),
        BYTES("\xfe\xff\0k\x20\xac\xd8\x3d\xde\0\0\r\0\n"),
        BYTES("\0k\x20\xac\xd8\x3d\xde\0\0\r\0\n"),
        BYTES("\xff\xfe\0\0k\0\0\0\xac\x20\0\0\0\xf6\x01\0\r\0\0\0\n\0\0\0"),
    };
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++)
        assert_reads(*state, files[i], "k€😀\r\n");
}

static void an_empty_file_is_an_empty_text(void **state)
{
    assert_reads(*state, BYTES(""), "");
    assert_reads(*state, BYTES("\xef\xbb\xbf"), "");
    assert_reads(*state, BYTES("\xff\xfe"), "");
}

static void a_file_may_be_as_large_as_the_limit_and_no_larger(void **state)
{
    static const size_t sizes[] = {1, 4095, 4096, 4097, 100000};
    for (size_t i = 0; i < ARRAY_LENGTH(sizes); i++) {
        char *text = memset(memory_new(sizes[i] + 1, 1), 'x', sizes[i]);
        assert_reads(*state, slice_of(text), text);
        assert_refused(*state, sizes[i] - 1, "larger than");
        free(text);
    }
}

static void bytes_that_are_not_text_are_refused_with_their_line(void **state)
{
    const struct {
        struct slice bytes;
        const char *cause;
    } cases[] = {
        {BYTES("a\r\nb\rcaf\xe9\n"), ":3: is not valid UTF-8"},
        {BYTES("\xc0\xaf"), ":1: is not valid UTF-8"},
        {BYTES("\xed\xa0\x80"), ":1: is not valid UTF-8"},
        {BYTES("\xf4\x90\x80\x80"), ":1: is not valid UTF-8"},
        {BYTES("a\n\xe2\x82"), ":2: is not valid UTF-8"},
        {BYTES("ab\n\0c"), ":2: holds a NUL"},
        {BYTES("\0\0\0\0"), ":1: holds a NUL"},
        {BYTES("\xff\xfek\0\n\0k"), ":2: is not valid UTF-16LE"},
        {BYTES("\xff\xfe\x3d\xd8k\0"), ":1: is not valid UTF-16LE"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        scratch_write(*state, cases[i].bytes);
        assert_int_not_equal(assert_refused(*state, KIB, cases[i].cause), ENOENT);
    }
}

static void a_missing_file_is_told_from_an_unreadable_one(void **state)
{
    unlink(*state);
    assert_int_equal(assert_refused(*state, KIB, "No such file"), ENOENT);
    assert_int_not_equal(assert_refused(".", KIB, "Is a directory"), ENOENT);
}

static void lines_end_with_lf_crlf_or_cr(void **state)
{
    (void)state;
    static const char *const expected[] = {"a", "b", "", "c", "", "d"};
    struct slice text = slice_of("a\nb\r\n\r\nc\r\rd");
    struct slice line;
    for (size_t i = 0; i < ARRAY_LENGTH(expected); i++) {
        assert_true(text_file_next_line(&text, &line));
        assert_true(slice_is_word(line, expected[i]));
    }
    assert_false(text_file_next_line(&text, &line));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(every_unicode_encoding_reads_the_same),
        scratch_test(an_empty_file_is_an_empty_text),
        scratch_test(a_file_may_be_as_large_as_the_limit_and_no_larger),
        scratch_test(bytes_that_are_not_text_are_refused_with_their_line),
        scratch_test(a_missing_file_is_told_from_an_unreadable_one),
        cmocka_unit_test(lines_end_with_lf_crlf_or_cr),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
