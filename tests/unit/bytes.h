/* For tests of buffers and framers: a pool, seeded randomness, and checks on a rope's bytes. */
#pragma once

#include "common/buffer/rope.h"
#include "tests/unit/scratch.h"

static struct buffer_pool pool;

static inline int set_up_pool(void **state)
{
    (void)state;
    buffer_pool_init(&pool);
    srandom(1);
    return 0;
}

static inline int tear_down_pool(void **state)
{
    (void)state;
    buffer_pool_clear(&pool);
    return 0;
}

#define pool_test(test) cmocka_unit_test_setup_teardown(test, set_up_pool, tear_down_pool)

static inline size_t random_below(size_t limit)
{
    return (size_t)random() % limit;
}

static inline void assert_rope(const struct rope *rope, struct slice expected)
{
    assert_int_equal(rope->length, expected.length);
    char *bytes = memory_new(expected.length + 1, 1);
    assert_int_equal(rope_peek(rope, bytes, expected.length + 1), expected.length);
    assert_memory_equal(bytes, expected.data, expected.length);
    free(bytes);
}
