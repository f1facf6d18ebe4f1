/* Gets a connection to one server that is ready for requests: dials, gives the proxy's name, and
 * checks that the server has loaded its data and is a master, agrees on a dialect, and passes
 * the relay's fence and gate. After a failure it tries again, ever less often. */
#pragma once

#include "proxy/relay/relay.h"

/* Begins a failure that is the server's own error. */
#define CONNECTOR_QUOTE "it said: "

struct connector;

/* What makes a server answer the same command differently on two connections. */
struct dialect {
    int database;
    int protocol; /* 2 or 3 */
};

#define DIALECT_PLAIN ((struct dialect){.protocol = 2})

static inline bool dialect_equal(struct dialect left, struct dialect right)
{
    return left.database == right.database && left.protocol == right.protocol;
}

enum peer_kind {
    PEER_KIND_SERVER,
    PEER_KIND_KEYWAY_NODE,
    PEER_KIND_STOCK_7_0, /* a stock cluster node of Redis 7.0 */
    PEER_KIND_STOCK,     /* a later one, or a node that has not answered yet */
};

struct connector_options {
    struct dialect dialect;
    bool asks_id;
    bool carries_writes; /* so a promoted master is briefly given time to gain its replicas */
    bool wants_replica;  /* in place of a master; the gate is left out */
    bool is_early;       /* the first connection may be to either, and leaves out the gate */
};

/* When the owner learnt that the server is to become master; zeroed if it has not. */
struct promotion {
    int64_t learnt_ms;
    uint64_t epoch;
};

struct connector_handlers {
    /* Takes over the socket; returns false to have another. */
    bool (*connected)(void *context, int socket);
    /* One attempt has failed. */
    void (*failed)(void *context, const char *failure);
};

/* `address` must outlive the connector. */
struct connector *connector_new(struct relay *relay, const struct address *address,
                                struct connector_options options,
                                const struct connector_handlers *handlers, void *context);

void connector_free(struct connector *connector);

/* Call when there is no connection. Never calls a handler before it returns. */
void connector_start(struct connector *connector);

/* Gives up the attempt that is under way, and makes another now. For when the address changes. */
void connector_restart(struct connector *connector);

/* For a while after that it tries briskly, and its greetings carry the relay's `herald`. */
void connector_set_promotion(struct connector *connector, struct promotion promotion);

/* Says that it leads to a cluster node, which is told that a proxy speaks and has no fence. */
void connector_expect_node(struct connector *connector);

enum peer_kind connector_peer(const struct connector *connector);

/* Makes the next attempt now, if it is waiting for one. */
void connector_hurry(struct connector *connector);

/* Whether the last attempt failed only with FENCE_NOT_YET. */
bool connector_is_fenced(const struct connector *connector);

/* With `asks_id`, the CLIENT ID that the server gave to the last connection. */
int64_t connector_id(const struct connector *connector);
