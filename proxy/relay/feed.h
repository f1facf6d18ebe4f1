/* A RESP3 connection on which one server pushes messages. It connects, and connects again, by
 * itself. It keeps its connection through a server's silence and through a busy script, since what
 * is pushed meanwhile would be lost with it. Its owner sends only commands that are answered with
 * pushes, a status or a number, and that do no harm when they are repeated. */
#pragma once

#include "common/resp/reply.h"
#include "proxy/relay/relay.h"

struct feed;

struct feed_handlers {
    /* There is a new connection, which holds no state yet. `has_gap` says that the last one ended
     * although no back end has had to connect again since. */
    void (*connected)(void *context, struct feed *feed, bool has_gap);
    /* Pushes may have been missed or held up, and may be until it is available again. */
    void (*lost)(void *context);
    /* `push` lies in `buffer`. */
    void (*pushed)(void *context, struct buffer *buffer, struct reply push);
    /* It may have reached a mark. */
    void (*progressed)(void *context);
    /* A cluster node has turned down a shard channel as another's. For feed_expect_node(). */
    void (*redirected)(void *context);
};

/* With `is_early`, the server is about to be promoted, and may still be a replica at first. */
struct feed *feed_new(struct relay *relay, const struct address *address, bool is_early,
                      const struct feed_handlers *handlers, void *context);

/* As connector_expect_node(). Call in the turn that made it. */
void feed_expect_node(struct feed *feed);

/* Calls no handler any more, and frees it later in this turn. */
void feed_retire(struct feed *feed);

bool feed_is_connected(const struct feed *feed);

const struct address *feed_address(const struct feed *feed);

/* False while it has had no connection, or no answer, for longer than the timeout. */
bool feed_is_available(const struct feed *feed);

/* Why the server turned the last attempt to connect away, or NULL. */
const char *feed_refusal(const struct feed *feed);

/* Where to append commands, which leave with the next mark; NULL while there is no connection. */
struct rope *feed_output(struct feed *feed);

/* Says that a back end has just connected to its server. */
void feed_note_return(struct feed *feed);

/* Places a mark, higher than any before. */
void feed_mark(struct feed *feed, uint64_t mark);

/* Whether all that the server had pushed by the mark has come, as far as any of it will. */
bool feed_has_caught_up(const struct feed *feed, uint64_t mark);

/* Whether the server has also run the commands from before the mark, or is not available. */
bool feed_is_in_force(const struct feed *feed, uint64_t mark);
