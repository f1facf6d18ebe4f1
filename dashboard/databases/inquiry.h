/* A short-lived connection on which a server is asked one command at a time. It never blocks and
 * has no time limit of its own once connected. Belongs to the dialer's event loop. */
#pragma once

#include <hiredis/hiredis.h>

#include "common/net/dialer.h"

struct inquiry;

/* `reply` is valid during the call only. If it is NULL, `failure` says why and nothing more may be
 * asked; an error reply is a failure too. May ask again, or free the inquiry. */
typedef void inquiry_callback(void *context, const redisReply *reply, const char *failure);

/* Ask the first command before the loop turns. */
struct inquiry *inquiry_new(struct event_base *base, struct dialer *dialer,
                            const struct address *address, int64_t dial_timeout_ms,
                            inquiry_callback *callback, void *context);

/* Accepts NULL. */
void inquiry_free(struct inquiry *inquiry);

/* Takes a format of hiredis's. Calls back once, after this returns. */
void inquiry_ask(struct inquiry *inquiry, const char *format, ...);
