#include "common/buffer/buffer.h"

#include <string.h>

#define SPARE_BYTES_PER_CLASS (64 * MIB)

static unsigned class_of(size_t size)
{
    size_t bits = (size ? size - 1 : 0) >> BUFFER_SMALLEST_BITS;
    return bits ? 64 - __builtin_clzll(bits) : 0;
}

static size_t class_capacity(unsigned size_class)
{
    return (size_t)1 << (BUFFER_SMALLEST_BITS + size_class);
}

void buffer_pool_init(struct buffer_pool *pool)
{
    for (unsigned size_class = 0; size_class < BUFFER_CLASS_COUNT; size_class++)
        recycler_init(&pool->buffers[size_class],
                      sizeof(struct buffer) + class_capacity(size_class), SPARE_BYTES_PER_CLASS);
    recycler_init(&pool->segments, sizeof(struct segment), SPARE_BYTES_PER_CLASS);
}

size_t buffer_pool_trim(struct buffer_pool *pool)
{
    size_t freed = recycler_trim(&pool->segments);
    for (unsigned size_class = 0; size_class < BUFFER_CLASS_COUNT; size_class++)
        freed += recycler_trim(&pool->buffers[size_class]);
    return freed;
}

void buffer_pool_clear(struct buffer_pool *pool)
{
    recycler_clear(&pool->segments);
    for (unsigned size_class = 0; size_class < BUFFER_CLASS_COUNT; size_class++)
        recycler_clear(&pool->buffers[size_class]);
}

static struct buffer *resize_unpooled(struct buffer *buffer, size_t size)
{
    buffer = memory_resize(buffer, 1, sizeof(*buffer) + size);
    *buffer = (struct buffer){.references = 1, .capacity = size};
    return buffer;
}

struct buffer *buffer_new(struct buffer_pool *pool, size_t size)
{
    if (size > BUFFER_LARGEST_POOLED)
        return resize_unpooled(NULL, size);
    unsigned size_class = class_of(size);
    struct buffer *buffer = recycler_take(&pool->buffers[size_class]);
    *buffer = (struct buffer){.references = 1, .capacity = class_capacity(size_class)};
    return buffer;
}

struct buffer *buffer_replace(struct buffer_pool *pool, struct buffer *buffer, size_t start,
                              size_t length, size_t size)
{
    if (buffer->references == 1 && start == 0 && buffer->capacity > BUFFER_LARGEST_POOLED &&
        size > BUFFER_LARGEST_POOLED)
        return resize_unpooled(buffer, size);
    struct buffer *replacement = buffer_new(pool, size);
    memcpy(replacement->data, buffer->data + start, length);
    buffer_release(pool, buffer);
    return replacement;
}

void buffer_release(struct buffer_pool *pool, struct buffer *buffer)
{
    if (--buffer->references > 0)
        return;
    if (buffer->capacity > BUFFER_LARGEST_POOLED)
        free(buffer);
    else
        recycler_return(&pool->buffers[class_of(buffer->capacity)], buffer);
}
