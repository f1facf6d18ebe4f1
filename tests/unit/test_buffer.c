#include <sys/param.h>

#include "common/buffer/input.h"
#include "tests/unit/bytes.h"

static void a_released_buffer_is_used_again(void **state)
{
    (void)state;
    for (size_t size = 1; size <= BUFFER_LARGEST_POOLED; size = size * 3 / 2 + 1) {
        struct buffer *first = buffer_new(&pool, size);
        assert_in_range(first->capacity, size, MAX(2 * size, 128));
        buffer_release(&pool, first);
        struct buffer *second = buffer_new(&pool, size);
        assert_ptr_equal(second, first);
        buffer_release(&pool, second);
    }
}

static void trimming_frees_only_what_lay_unused(void **state)
{
    (void)state;
    struct buffer *buffers[10];
    for (size_t index = 0; index < 10; index++)
        buffers[index] = buffer_new(&pool, KIB);
    for (size_t index = 0; index < 10; index++)
        buffer_release(&pool, buffers[index]);
    assert_int_equal(buffer_pool_trim(&pool), 0);
    buffer_release(&pool, buffer_new(&pool, KIB));
    assert_int_equal(buffer_pool_trim(&pool), 9 * (sizeof(struct buffer) + KIB));
    assert_int_equal(buffer_pool_trim(&pool), sizeof(struct buffer) + KIB);
}

static void a_recycler_keeps_no_more_than_its_limit(void **state)
{
    (void)state;
    struct recycler recycler;
    recycler_init(&recycler, 100, 300);
    for (int count = 0; count < 5; count++)
        recycler_return(&recycler, memory_new(1, 100));
    assert_int_equal(recycler.count, 3);
    recycler_clear(&recycler);
}

static size_t memory_behind(const struct rope *rope)
{
    size_t total = 0;
    for (const struct segment *segment = rope->head; segment; segment = segment->next)
        total += segment->buffer->capacity;
    return total;
}

static void large_pieces_are_shared_and_small_ones_copied_together(void **state)
{
    (void)state;
    struct buffer *buffer = buffer_new(&pool, 64 * KIB);
    memset(buffer->data, 'x', buffer->capacity);
    struct rope rope = {.least_buffer = KIB};
    for (int count = 0; count < 10; count++)
        rope_append(&pool, &rope, buffer, (struct slice){buffer->data, 100}, rope.length);
    rope_append(&pool, &rope, buffer, (struct slice){buffer->data + 7, 16 * KIB}, rope.length);
    buffer_release(&pool, buffer);

    struct iovec vectors[3];
    assert_int_equal(rope_vectors(&rope, vectors, 3), 2);
    assert_int_equal(vectors[0].iov_len, 1000);
    assert_ptr_equal(vectors[1].iov_base, buffer->data + 7);
    assert_int_equal(rope_vectors(&rope, vectors, 1), 1);
    rope_clear(&pool, &rope);
}

static void a_long_rope_holds_little_more_memory_than_bytes(void **state)
{
    (void)state;
    const size_t sizes[] = {5, 5 * KIB, 33 * KIB, 60 * KIB};
    for (size_t index = 0; index < ARRAY_LENGTH(sizes); index++) {
        struct rope rope = {0};
        while (rope.length < 100 * MIB) {
            struct buffer *buffer = buffer_new(&pool, 64 * KIB);
            rope_append(&pool, &rope, buffer, (struct slice){buffer->data, 3000}, rope.length);
            rope_append(&pool, &rope, buffer, (struct slice){buffer->data, sizes[index]},
                        rope.length);
            buffer_release(&pool, buffer);
        }
        assert_in_range(memory_behind(&rope), rope.length, 125 * MIB);
        rope_clear(&pool, &rope);
    }
}

static void bytes_come_out_of_ropes_as_they_went_in(void **state)
{
    (void)state;
    struct buffer *source = buffer_new(&pool, 8 * MIB);
    for (size_t index = 0; index < source->capacity; index++)
        source->data[index] = (char)random();
    struct rope first = {0}, second = {0};
    size_t put = 0, taken = 0;
    while (put < source->capacity - 200 * KIB) {
        size_t length = random_below((size_t)3 << random_below(17));
        struct slice bytes = {source->data + put, length};
        switch (random_below(4)) {
        case 0:
            rope_copy(&pool, &first, bytes);
            put += length;
            break;
        case 1:
            rope_append(&pool, &first, source, bytes, first.length);
            put += length;
            break;
        case 2:
            (random_below(2) ? rope_move : rope_pass)(&pool, &second, &first,
                                                      MIN(2 * length, first.length));
            break;
        default:
            assert_rope(&second, (struct slice){source->data + taken, second.length});
            length = MIN(3 * length, second.length);
            rope_drop(&pool, &second, length);
            taken += length;
        }
    }
    rope_move(&pool, &second, &first, first.length);
    assert_rope(&second, (struct slice){source->data + taken, put - taken});
    rope_clear(&pool, &second);
    assert_int_equal(source->references, 1);
    buffer_release(&pool, source);
}

static void fill(struct input *input, char byte, size_t length)
{
    while (length > 0) {
        size_t room;
        char *place = input_make_room(&pool, input, &room);
        room = MIN(room, length);
        memset(place, byte, room);
        input->end += room;
        length -= room;
    }
}

static void an_input_holds_memory_in_step_with_its_bytes(void **state)
{
    (void)state;
    struct input input = {0};
    fill(&input, 'a', 5 * MIB);
    fill(&input, 'b', 2);
    assert_in_range(input.buffer->capacity, 5 * MIB, 10 * MIB);
    input.start = 5 * MIB - 1;
    input_settle(&pool, &input);
    assert_in_range(input.buffer->capacity, 3, 128);
    assert_int_equal(input_length(&input), 3);
    assert_memory_equal(input_bytes(&input).data, "abb", 3);
    input.start += 3;
    input_settle(&pool, &input);
    assert_null(input.buffer);
}

static void shared_bytes_stay_put_when_their_input_grows(void **state)
{
    (void)state;
    struct input input = {0};
    struct rope rope = {0};
    fill(&input, 'a', 2 * MIB);
    rope_append(&pool, &rope, input.buffer, input_bytes(&input), 0);
    fill(&input, 'b', 20 * MIB);
    assert_rope(&rope, (struct slice){input_bytes(&input).data, 2 * MIB});
    input_clear(&pool, &input);
    rope_clear(&pool, &rope);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        pool_test(a_released_buffer_is_used_again),
        pool_test(trimming_frees_only_what_lay_unused),
        pool_test(a_recycler_keeps_no_more_than_its_limit),
        pool_test(large_pieces_are_shared_and_small_ones_copied_together),
        pool_test(a_long_rope_holds_little_more_memory_than_bytes),
        pool_test(bytes_come_out_of_ropes_as_they_went_in),
        pool_test(an_input_holds_memory_in_step_with_its_bytes),
        pool_test(shared_bytes_stay_put_when_their_input_grows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
