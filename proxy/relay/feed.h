/* A RESP3 connection on which one server pushes messages. It connects, and connects again, by
 * itself, and checks that a silent server is still there. Its owner sends only commands that are
 * answered with pushes or with +OK. */
#pragma once

#include "common/resp/reply.h"
#include "proxy/relay/relay.h"

struct feed;

struct feed_handlers {
    /* There is a new connection, which holds no state yet. */
    void (*connected)(void *context, struct feed *feed);
    /* Pushes may have been missed, and will be until it is connected again. */
    void (*lost)(void *context);
    /* `push` lies in `buffer`. */
    void (*pushed)(void *context, struct buffer *buffer, struct reply push);
    /* feed_has_reached() may have changed. */
    void (*progressed)(void *context);
};

struct feed *feed_new(struct relay *relay, const struct address *address,
                      const struct feed_handlers *handlers, void *context);

/* Calls no handler any more, and frees it later in this turn. */
void feed_retire(struct feed *feed);

const struct address *feed_address(const struct feed *feed);

bool feed_is_connected(const struct feed *feed);

/* False once it has been without a connection for the whole timeout, until it has one. */
bool feed_is_available(const struct feed *feed);

/* Where to append commands; NULL while there is no connection. */
struct rope *feed_output(struct feed *feed);

/* Tries to connect now, rather than after a delay. */
void feed_hurry(struct feed *feed);

/* Places a mark, higher than any before. It has been reached when the server has run the commands
 * so far and all that it had pushed by then has come; or when the feed is not available. */
void feed_mark(struct feed *feed, uint64_t mark);
bool feed_has_reached(const struct feed *feed, uint64_t mark);
