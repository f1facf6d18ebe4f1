#include "common/buffer/input.h"

#include <sys/param.h>

#define USUAL_READ (64 * KIB)
#define SMALLEST_READ (4 * KIB)
/* One connection's large value must not keep the others waiting. */
#define LARGEST_READ (1 * MIB)

static void move_to_buffer_of(struct buffer_pool *pool, struct input *input, size_t size)
{
    size_t length = input_length(input);
    input->buffer = buffer_replace(pool, input->buffer, input->start, length, size);
    input->start = 0;
    input->end = length;
}

char *input_make_room(struct buffer_pool *pool, struct input *input, size_t *size)
{
    if (!input->buffer)
        input->buffer = buffer_new(pool, USUAL_READ);
    else if (input->buffer->capacity - input->end < SMALLEST_READ)
        move_to_buffer_of(pool, input, MAX(USUAL_READ, 2 * input_length(input)));
    *size = MIN(input->buffer->capacity - input->end, LARGEST_READ);
    return input->buffer->data + input->end;
}

void input_settle(struct buffer_pool *pool, struct input *input)
{
    size_t length = input_length(input);
    if (length == 0)
        input_clear(pool, input);
    else if (input->buffer->capacity >= USUAL_READ && length < input->buffer->capacity / 16)
        move_to_buffer_of(pool, input, length);
}

void input_clear(struct buffer_pool *pool, struct input *input)
{
    if (input->buffer)
        buffer_release(pool, input->buffer);
    *input = (struct input){0};
}
