/* A connection to a server that takes many commands at once, and whose replies the owner takes off
 * a buffer as they come. Belongs to one event loop. */
#pragma once

#include <event2/buffer.h>

#include "common/net/dialer.h"
#include "common/slice.h"

struct tap;

/* With more input, or with why there will be none. May free the tap. */
typedef void tap_callback(void *context, struct evbuffer *input, const char *failure);

/* Fails after a few seconds in which nothing arrives, or with 64 MiB that were not taken. */
struct tap *tap_new(struct event_base *base, struct dialer *dialer, const struct address *address,
                    tap_callback *callback, void *context);

/* Accepts NULL. */
void tap_free(struct tap *tap);

/* Takes a format of hiredis's. */
void tap_send(struct tap *tap, const char *format, ...);

/* Sends bytes as they are. */
void tap_write(struct tap *tap, struct slice bytes);

/* All of the input, until it is next changed. */
static inline struct slice tap_bytes(struct evbuffer *input)
{
    size_t length = evbuffer_get_length(input);
    return (struct slice){length ? (const char *)evbuffer_pullup(input, -1) : "", length};
}
