/* A queue of bytes, kept as a chain of segments. Small pieces are copied together, so that they
 * leave in one write; large ones stay in the buffer that they arrived in. A zeroed rope is empty,
 * an empty rope holds no memory, and no segment is empty. */
#pragma once

#include <sys/uio.h>

#include "common/buffer/buffer.h"
#include "common/slice.h"

struct rope {
    struct segment *head;
    struct segment *tail;
    size_t length;
    size_t least_buffer; /* how many bytes are likely to be copied in before it empties */
};

/* Below this size, copying bytes costs less than a segment of their own. */
#define ROPE_SHARING_SIZE (4 * KIB)

void rope_copy_growing(struct buffer_pool *pool, struct rope *rope, struct slice bytes);

static inline void rope_copy(struct buffer_pool *pool, struct rope *rope, struct slice bytes)
{
    struct segment *tail = rope->tail;
    if (!tail || bytes.length > tail->room) {
        rope_copy_growing(pool, rope, bytes);
        return;
    }
    memcpy(tail->data + tail->length, bytes.data, bytes.length);
    tail->length += bytes.length;
    tail->room -= bytes.length;
    rope->length += bytes.length;
}

void rope_append_large(struct buffer_pool *pool, struct rope *rope, struct buffer *buffer,
                       struct slice bytes, size_t backlog);

/* Appends bytes that lie in `buffer`, sharing it if they are many. Sharing keeps the whole buffer
 * alive, so once the rope's owner has a large `backlog` of bytes, only a buffer that they nearly
 * fill is shared. That keeps the memory behind a long queue close to its length. */
static inline void rope_append(struct buffer_pool *pool, struct rope *rope, struct buffer *buffer,
                               struct slice bytes, size_t backlog)
{
    if (bytes.length < ROPE_SHARING_SIZE)
        rope_copy(pool, rope, bytes);
    else
        rope_append_large(pool, rope, buffer, bytes, backlog);
}

/* Appends all of `from`, which keeps its bytes. */
static inline void rope_share(struct buffer_pool *pool, struct rope *to, const struct rope *from)
{
    for (const struct segment *next = from->head; next; next = next->next)
        rope_append(pool, to, next->buffer, (struct slice){next->data, next->length}, to->length);
}

/* Moves the first `length` bytes of `from` to the end of `to`. */
void rope_move(struct buffer_pool *pool, struct rope *to, struct rope *from, size_t length);

/* The same for bytes that are soon dropped: it copies only short pieces, and those only once `to`
 * has several segments. */
void rope_pass(struct buffer_pool *pool, struct rope *to, struct rope *from, size_t length);

/* Removes the first `length` bytes. */
void rope_drop(struct buffer_pool *pool, struct rope *rope, size_t length);

static inline void rope_clear(struct buffer_pool *pool, struct rope *rope)
{
    if (rope->length > 0)
        rope_drop(pool, rope, rope->length);
}

/* Puts the bytes in one segment, and returns them. They stay where they are until dropped. */
struct slice rope_flatten(struct buffer_pool *pool, struct rope *rope);

/* Copies out up to `size` leading bytes, and returns how many. */
size_t rope_peek(const struct rope *rope, char *out, size_t size);

/* Describes up to `limit` leading segments, and returns how many. */
size_t rope_vectors(const struct rope *rope, struct iovec *vectors, size_t limit);
