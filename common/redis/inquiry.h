/* A connection on which a server is asked one command at a time. It never blocks and has no time
 * limit of its own once connected. Belongs to one event loop. */
#pragma once

#include <hiredis/hiredis.h>

#include "common/net/dialer.h"
#include "common/slice.h"

struct inquiry;

/* `reply` is valid during the call only. If it is NULL, `failure` says why and nothing more may be
 * asked; that can also happen between commands. An error reply is a failure too, unless
 * inquiry_accept_errors() was called. May ask again, or free the inquiry. */
typedef void inquiry_callback(void *context, const redisReply *reply, const char *failure);

/* Ask the first command before the loop turns. */
struct inquiry *inquiry_new(struct event_base *base, struct dialer *dialer,
                            const struct address *address, int64_t dial_timeout_ms,
                            inquiry_callback *callback, void *context);

/* Takes over a socket that a dial_callback was given. */
struct inquiry *inquiry_adopt(struct event_base *base, int socket, inquiry_callback *callback,
                              void *context);

/* Accepts NULL. */
void inquiry_free(struct inquiry *inquiry);

/* Frees an inquiry that has had all its answers, and gives the caller its socket. */
int inquiry_release(struct inquiry *inquiry);

/* From now on an error reply comes as a reply. */
void inquiry_accept_errors(struct inquiry *inquiry);

/* The size of the largest reply, in place of 64 MiB. */
void inquiry_set_limit(struct inquiry *inquiry, size_t bytes);

/* Takes a format of hiredis's. Calls back once, after this returns. */
void inquiry_ask(struct inquiry *inquiry, const char *format, ...);

/* Empty unless the reply is a string. */
static inline struct slice inquiry_text(const redisReply *reply)
{
    return reply->type == REDIS_REPLY_STRING ? (struct slice){reply->str, reply->len}
                                             : slice_of("");
}
