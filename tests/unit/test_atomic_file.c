#include <fcntl.h>
#include <sys/stat.h>

#include "common/atomic_file.h"
#include "tests/unit/scratch.h"

static void expect_contents(int descriptor, struct slice expected)
{
    char bytes[32];
    assert_int_equal(read(descriptor, bytes, sizeof(bytes)), expected.length);
    assert_memory_equal(bytes, expected.data, expected.length);
    close(descriptor);
}

static void the_file_is_replaced_whole_and_made_private(void **state)
{
    const char *path = *state;
    scratch_write(path, BYTES("old contents"));
    chmod(path, 0644);
    int early_reader = open(path, O_RDONLY);
    struct error error;
    assert_true(atomic_file_write(path, BYTES("n\0w"), &error));
    expect_contents(early_reader, BYTES("old contents"));
    expect_contents(open(path, O_RDONLY), BYTES("n\0w"));
    struct stat status;
    assert_int_equal(stat(path, &status), 0);
    assert_int_equal(status.st_mode & 0777, 0600);
}

static void a_failure_names_the_file_and_the_cause(void **state)
{
    char *path = memory_format("%s/inner", (const char *)*state);
    struct error error;
    assert_false(atomic_file_write(path, BYTES("x"), &error));
    assert_contains(error.text, "/inner: Not a directory");
    free(path);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(the_file_is_replaced_whole_and_made_private),
        scratch_test(a_failure_names_the_file_and_the_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
