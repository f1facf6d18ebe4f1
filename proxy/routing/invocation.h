/* One call on its way through the proxy: what a command's handler is given. It is valid until the
 * handler returns; see job.h for commands that need longer. */
#pragma once

#include "common/command/command.h"
#include "proxy/session/session.h"
#include "proxy/station.h"

/* Over the indexes of the arguments in a `struct command_keys`. */
#define EACH_KEY(index, keys)                                                                      \
    for (const struct key_range *range = (keys).ranges;                                            \
         (size_t)(range - (keys).ranges) < (keys).range_count; range++)                            \
        for (size_t(index) = range->first; (index) < range->first + range->count * range->step;    \
             (index) += range->step)

struct batches;

struct invocation {
    struct station *station;
    struct request *request; /* the handler answers it, or has it answered, exactly once */
    const struct command *command;
    const struct call *call;
    struct dialect dialect;
    /* Set while EXEC gathers its commands. What a handler sends then joins the transaction, so it
     * has one round of requests and no more, and it must change nothing in the proxy. */
    struct batches *batches;
};

enum handler_flag {
    /* Runs only once the client's earlier requests have been answered. */
    HANDLER_ALONE = 1 << 0,
    /* In a transaction it runs after the commands on data, if those have run, and not with them. */
    HANDLER_AFTER_EXEC = 1 << 1,
    /* In a transaction it runs at once, and is not queued. */
    HANDLER_UNQUEUED = 1 << 2,
    /* A subscriber that speaks RESP2 may use it. */
    HANDLER_FOR_SUBSCRIBERS = 1 << 3,
    /* It tells others of the client's writes, so in a sharded database it runs after them. */
    HANDLER_AFTER_WRITES = 1 << 4,
};

/* For a command that its route in the command table does not fully describe. A module lists its
 * handlers in an array that ends with a NULL name, and handlers.c lists the arrays. */
struct handler {
    const char *name; /* as in the command table */
    void (*run)(const struct invocation *invocation);
    unsigned flags;
};

static inline struct client *invocation_client(const struct invocation *invocation)
{
    return invocation->request->client;
}

static inline struct session *invocation_session(const struct invocation *invocation)
{
    return session_of(invocation_client(invocation));
}

static inline struct router *invocation_router(const struct invocation *invocation)
{
    return &invocation->station->router;
}

static inline struct buffer_pool *invocation_pool(const struct invocation *invocation)
{
    return station_pool(invocation->station);
}
