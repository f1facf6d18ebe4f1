#include "common/resp/call.h"

#include "common/resp/encode.h"

enum {
    FIRST_CAPACITY = 64,
    LARGEST_KEPT_CAPACITY = 65536,
};

void call_grow(struct call *call)
{
    call->capacity = call->capacity ? 2 * call->capacity : FIRST_CAPACITY;
    call->arguments = memory_resize(call->arguments, call->capacity, sizeof(*call->arguments));
}

void call_reserve_words(struct call *call, size_t size)
{
    if (size <= call->words_capacity)
        return;
    call->words = memory_resize(call->words, size, 1);
    call->words_capacity = size;
}

void call_encode(struct buffer_pool *pool, struct rope *rope, const struct call *call)
{
    if (call->wire.length > 0) {
        rope_append(pool, rope, call->buffer, call->wire, rope->length);
        return;
    }
    encode_header(pool, rope, '*', (int64_t)call->count);
    call_encode_arguments(pool, rope, call, 0, call->count);
}

static const char *end_on_wire(const struct call *call, size_t index)
{
    return call->arguments[index].data + call->arguments[index].length + strlen("\r\n");
}

void call_encode_arguments(struct buffer_pool *pool, struct rope *rope, const struct call *call,
                           size_t first, size_t count)
{
    if (call->wire.length > 0 && first > 0) {
        const char *start = end_on_wire(call, first - 1);
        struct slice bytes = {start, end_on_wire(call, first + count - 1) - start};
        rope_append(pool, rope, call->buffer, bytes, rope->length);
        return;
    }
    for (size_t index = first; index < first + count; index++)
        encode_string(pool, rope, call->buffer, call->arguments[index]);
}

void call_copy(struct buffer_pool *pool, struct call *copy, const struct call *call)
{
    /* No form of a request is shorter than its arguments. */
    struct buffer *buffer = buffer_new(pool, call->size);
    *copy = (struct call){.arguments = memory_resize(NULL, call->count, sizeof(struct slice)),
                          .count = call->count,
                          .size = call->size,
                          .wire = {buffer->data, call->wire.length},
                          .buffer = buffer};
    memcpy(buffer->data, call->wire.data, call->wire.length);
    char *next = buffer->data;
    for (size_t index = 0; index < call->count; index++) {
        struct slice argument = call->arguments[index];
        if (call->wire.length > 0)
            next = buffer->data + (argument.data - call->wire.data);
        else
            memcpy(next, argument.data, argument.length);
        copy->arguments[index] = (struct slice){next, argument.length};
        next += argument.length;
    }
}

void call_release(struct buffer_pool *pool, struct call *copy)
{
    buffer_release(pool, copy->buffer);
    call_clear(copy);
}

void call_trim(struct call *call)
{
    if (call->capacity > LARGEST_KEPT_CAPACITY)
        call_clear(call);
}

void call_clear(struct call *call)
{
    free(call->arguments);
    free(call->words);
    *call = (struct call){0};
}
