#include "common/buffer/rope.h"

#include <sys/param.h>

#define LARGEST_COPY_BUFFER (64 * KIB)
#define LARGE_BACKLOG (1 * MIB)

/* Takes over a reference to `buffer`. */
static void add_segment(struct buffer_pool *pool, struct rope *rope, struct buffer *buffer,
                        struct slice bytes, size_t room)
{
    struct segment *segment = recycler_take(&pool->segments);
    *segment = (struct segment){
        .buffer = buffer, .data = (char *)bytes.data, .length = bytes.length, .room = room};
    if (rope->tail)
        rope->tail->next = segment;
    else
        rope->head = segment;
    rope->tail = segment;
    rope->length += bytes.length;
}

void rope_copy_growing(struct buffer_pool *pool, struct rope *rope, struct slice bytes)
{
    struct segment *tail = rope->tail;
    if (tail && tail->room > 0) {
        size_t length = MIN(tail->room, bytes.length);
        memcpy(tail->data + tail->length, bytes.data, length);
        tail->length += length;
        tail->room -= length;
        rope->length += length;
        bytes = (struct slice){bytes.data + length, bytes.length - length};
    }
    /* A run of copies gets ever larger buffers. After a shared segment the run starts anew, or
     * the few bytes between large values would each take a large buffer. */
    size_t likely = rope->least_buffer;
    if (tail)
        likely = tail->copied ? 2 * tail->buffer->capacity : 0;
    while (bytes.length > 0) {
        size_t size = MIN(MAX(likely, bytes.length), LARGEST_COPY_BUFFER);
        struct buffer *buffer = buffer_new(pool, size);
        size_t length = MIN(buffer->capacity, bytes.length);
        memcpy(buffer->data, bytes.data, length);
        add_segment(pool, rope, buffer, (struct slice){buffer->data, length},
                    buffer->capacity - length);
        rope->tail->copied = true;
        bytes = (struct slice){bytes.data + length, bytes.length - length};
    }
}

static bool worth_sharing(const struct buffer *buffer, size_t length, size_t backlog)
{
    /* An unpooled buffer is at least half full, and its unused end is not resident. */
    size_t nearly_full =
        buffer->capacity > BUFFER_LARGEST_POOLED ? buffer->capacity / 4 : buffer->capacity / 8 * 7;
    return backlog < LARGE_BACKLOG || length >= nearly_full;
}

void rope_append_large(struct buffer_pool *pool, struct rope *rope, struct buffer *buffer,
                       struct slice bytes, size_t backlog)
{
    if (!worth_sharing(buffer, bytes.length, backlog)) {
        rope_copy(pool, rope, bytes);
        return;
    }
    buffer->references++;
    add_segment(pool, rope, buffer, bytes, 0);
}

void rope_move(struct buffer_pool *pool, struct rope *to, struct rope *from, size_t length)
{
    while (length > 0) {
        struct slice bytes = {from->head->data, MIN(from->head->length, length)};
        rope_append(pool, to, from->head->buffer, bytes, to->length);
        rope_drop(pool, from, bytes.length);
        length -= bytes.length;
    }
}

static void relink_head(struct rope *to, struct rope *from)
{
    struct segment *segment = from->head;
    from->head = segment->next;
    from->length -= segment->length;
    if (!from->head)
        from->tail = NULL;
    segment->next = NULL;
    *(to->tail ? &to->tail->next : &to->head) = segment;
    to->tail = segment;
    to->length += segment->length;
}

void rope_pass(struct buffer_pool *pool, struct rope *to, struct rope *from, size_t length)
{
    while (length > 0) {
        struct slice bytes = {from->head->data, MIN(from->head->length, length)};
        if (bytes.length == from->head->length && to->head == to->tail) {
            relink_head(to, from);
        } else {
            rope_append(pool, to, from->head->buffer, bytes, 0);
            rope_drop(pool, from, bytes.length);
        }
        length -= bytes.length;
    }
}

void rope_drop(struct buffer_pool *pool, struct rope *rope, size_t length)
{
    rope->length -= length;
    while (length > 0) {
        struct segment *head = rope->head;
        if (length < head->length) {
            head->data += length;
            head->length -= length;
            return;
        }
        length -= head->length;
        rope->head = head->next;
        buffer_release(pool, head->buffer);
        recycler_return(&pool->segments, head);
    }
    if (!rope->head)
        rope->tail = NULL;
}

struct slice rope_flatten(struct buffer_pool *pool, struct rope *rope)
{
    if (!rope->head)
        return slice_of("");
    if (rope->head != rope->tail) {
        struct buffer *buffer = buffer_new(pool, rope->length);
        struct slice bytes = {buffer->data, rope_peek(rope, buffer->data, rope->length)};
        rope_clear(pool, rope);
        add_segment(pool, rope, buffer, bytes, 0);
    }
    return (struct slice){rope->head->data, rope->length};
}

size_t rope_peek(const struct rope *rope, char *out, size_t size)
{
    size_t copied = 0;
    for (const struct segment *next = rope->head; next && copied < size; next = next->next) {
        size_t length = MIN(next->length, size - copied);
        memcpy(out + copied, next->data, length);
        copied += length;
    }
    return copied;
}

size_t rope_vectors(const struct rope *rope, struct iovec *vectors, size_t limit)
{
    size_t count = 0;
    for (const struct segment *next = rope->head; next && count < limit; next = next->next)
        vectors[count++] = (struct iovec){next->data, next->length};
    return count;
}
