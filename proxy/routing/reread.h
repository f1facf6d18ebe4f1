/* Reads back requests that the proxy has encoded itself, and so are well formed. */
#pragma once

#include "common/resp/request_framer.h"

/* A view of the rope, which must not change while that is in use. */
static inline struct input reread_begin(struct buffer_pool *pool, struct rope *requests)
{
    struct slice bytes = rope_flatten(pool, requests);
    if (!requests->head)
        return (struct input){0};
    size_t start = bytes.data - requests->head->buffer->data;
    return (struct input){requests->head->buffer, start, start + bytes.length};
}

static inline void reread_call(struct input *unread, struct call *call)
{
    const struct request_limits none = {.argument = SIZE_MAX, .request = SIZE_MAX};
    struct request_fault impossible;
    request_frame(&(struct request_framer){0}, unread, &none, call, &impossible);
}
