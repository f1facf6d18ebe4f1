/* A short-lived connection to one server, for work that cannot wait for a back end: it needs no
 * greeting, and nobody's requests are ahead of its own. Belongs to one event loop. */
#pragma once

#include "common/buffer/rope.h"
#include "common/net/dialer.h"

struct errand;

/* What errands on one loop have in common. It must outlive them. */
struct errand_means {
    struct event_base *base;
    struct dialer *dialer;
    struct buffer_pool *pool;
};

/* A round has been answered, or the errand has failed. It may be freed from here. */
typedef void errand_callback(void *context);

/* `address` must outlive the errand. */
struct errand *errand_new(const struct errand_means *means, const struct address *address,
                          errand_callback *callback, void *context);

/* Says that it leads to a cluster node, which is then told that a proxy speaks. Call before the
 * first question. */
void errand_expect_node(struct errand *errand);

void errand_free(struct errand *errand);

/* Adds one command to the next round, which the caller appends to the rope. */
struct rope *errand_ask(struct errand *errand);

bool errand_has_questions(const struct errand *errand);

/* Sends a round, and calls back once, never before it returns. The errand must not have failed. It
 * does if the server is silent for `patience_ms`. */
void errand_send(struct errand *errand, int64_t patience_ms);

/* NULL unless it has failed. */
const char *errand_failure(const struct errand *errand);

/* Whether it failed only after using up its patience. */
bool errand_met_silence(const struct errand *errand);

/* The replies to the last round, for reply_next(). Valid until the next is sent. */
struct slice errand_answers(const struct errand *errand);
