/* Bytes that have been read from a socket and not yet used, kept in one piece. Room is made as
 * bytes arrive, and a zeroed or used-up input holds no memory. */
#pragma once

#include "common/buffer/buffer.h"
#include "common/slice.h"

struct input {
    struct buffer *buffer;
    size_t start; /* the unused bytes are buffer->data[start] up to buffer->data[end] */
    size_t end;
};

/* Returns where to read to, and in `*size` how much. Add what was read to `end`. */
char *input_make_room(struct buffer_pool *pool, struct input *input, size_t *size);

/* Gives back the memory that the unused bytes do not need. Call after using some. */
void input_settle(struct buffer_pool *pool, struct input *input);

void input_clear(struct buffer_pool *pool, struct input *input);

static inline size_t input_length(const struct input *input)
{
    return input->end - input->start;
}

/* The input must not be empty. */
static inline struct slice input_bytes(const struct input *input)
{
    return (struct slice){input->buffer->data + input->start, input_length(input)};
}
