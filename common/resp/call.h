/* One command as a client sent it: its arguments, and the bytes that would pass it on. It points
 * into the client's input, and is valid until the next one is framed. One call is reused for all
 * of a thread's clients; a zeroed one is ready for use. */
#pragma once

#include "common/buffer/rope.h"

struct call {
    struct slice *arguments; /* the name comes first */
    size_t count;
    size_t size; /* bytes that it took up in the input */

    /* The request as it came, if that is the standard form that every server accepts. Otherwise,
     * as for an inline command, it is empty. */
    struct slice wire;
    struct buffer *buffer; /* holds `wire` and the arguments; NULL if they are in `words` */

    size_t capacity; /* of `arguments` */
    char *words;     /* an inline command's arguments, without their quoting */
    size_t words_capacity;
};

void call_grow(struct call *call);

static inline void call_add(struct call *call, struct slice argument)
{
    if (call->count == call->capacity)
        call_grow(call);
    call->arguments[call->count++] = argument;
}

/* Makes `words` hold at least `size` bytes. */
void call_reserve_words(struct call *call, size_t size);

/* Appends the request for a server. */
void call_encode(struct buffer_pool *pool, struct rope *rope, const struct call *call);

/* Appends `count` arguments from index `first` on, for a request made of some of them. */
void call_encode_arguments(struct buffer_pool *pool, struct rope *rope, const struct call *call,
                           size_t first, size_t count);

/* Makes a call that stays valid until call_release(). */
void call_copy(struct buffer_pool *pool, struct call *copy, const struct call *call);
void call_release(struct buffer_pool *pool, struct call *copy);

/* Gives back the memory that an unusually long call took. */
void call_trim(struct call *call);

void call_clear(struct call *call);
