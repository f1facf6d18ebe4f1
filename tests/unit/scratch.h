/* cmocka, and what several unit tests need: a scratch file and a check on part of a text. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/memory.h"
#include "common/slice.h"

/* A literal's bytes, NULs included. */
#define BYTES(literal) ((struct slice){(literal), sizeof(literal) - 1})

#define assert_contains(text, part)                                                                \
    do {                                                                                           \
        if (!strstr((text), (part)))                                                               \
            fail_msg("\"%s\" is not in \"%s\"", (part), (text));                                   \
    } while (0)

/* A cmocka set-up: the test's state is the path of an empty file. */
static inline int scratch_create(void **state)
{
    const char *directory = getenv("TMPDIR");
    char *path = memory_format("%s/keyway-test-XXXXXX", directory ? directory : "/tmp");
    *state = path;
    return close(mkstemp(path));
}

static inline int scratch_remove(void **state)
{
    unlink(*state);
    free(*state);
    return 0;
}

#define scratch_test(test) cmocka_unit_test_setup_teardown(test, scratch_create, scratch_remove)

static inline void scratch_write(const char *path, struct slice bytes)
{
    FILE *file = memory_require(fopen(path, "wb"));
    assert_int_equal(fwrite(bytes.data, 1, bytes.length, file), bytes.length);
    assert_int_equal(fclose(file), 0);
}
