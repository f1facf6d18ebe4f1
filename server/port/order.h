/* One command on its way through the port, and the rule by which the port treats it. */
#pragma once

#include "server/port/caller.h"

enum rule_flag {
    RULE_SERVER = 1 << 0,   /* needs a connection to the server */
    RULE_DATA = 1 << 1,     /* and the server to be ready */
    RULE_FENCED = 1 << 2,   /* is served only if the node's mode allows */
    RULE_WRITES = 1 << 3,   /* may add to the replication stream */
    RULE_LINE = 1 << 4,     /* needs a connection to the server that is the client's own */
    RULE_SIDE = 1 << 5,     /* must reach a server that is busy with a script */
    RULE_ALONE = 1 << 6,    /* waits for the client's earlier requests, and later ones for it */
    RULE_UNQUEUED = 1 << 7, /* runs at once within MULTI */
    RULE_FOR_SUBSCRIBERS = 1 << 8,
    RULE_SHARD = 1 << 9,     /* its keys are shard channels */
    RULE_UNROUTED = 1 << 10, /* its keys, if any, do not say where it runs */
    RULE_BLOCKS = 1 << 11,
    RULE_UNPAUSED = 1 << 12, /* CLIENT PAUSE does not hold it */
};

#define RULE_READS (RULE_SERVER | RULE_DATA | RULE_FENCED)

struct order;

/* Answers the order's request, now or later. Within EXEC that is a part of a request. */
typedef void order_handler(const struct order *order);

/* Valid for one dispatch, like its call. */
struct order {
    struct port *port;
    struct caller *caller;
    const struct command *command;
    const struct call *call;
    struct command_keys keys;
    unsigned flags;     /* of enum rule_flag */
    order_handler *run; /* NULL to pass it on to the server */
    unsigned slot;      /* once it has been routed */
    unsigned draws;     /* that RANDOMKEY has made in vain */
    struct request *request;
};

/* A list of rules ends with a NULL name. A container's name stands for its subcommands too. */
struct rule {
    const char *name;
    order_handler *run;
    unsigned flags;
    /* May change the order's `run` and `flags` to suit its arguments or its caller. */
    void (*adjust)(struct order *order);
};

/* A rule for each command of the table, by command_index(). The caller frees them. */
struct rule *rules_new(void);

/* The flags of a command that has no rule of its own. */
unsigned rules_default_flags(const struct command *command);

static inline struct buffer_pool *order_pool(const struct order *order)
{
    return port_pool(order->port);
}

static inline struct rope *order_reply(const struct order *order)
{
    return &order->request->reply;
}

static inline int order_protocol(const struct order *order)
{
    return order->caller->dialect.protocol;
}

static inline void order_answer_number(const struct order *order, int64_t number)
{
    encode_header(order_pool(order), order_reply(order), ':', number);
    request_answer(order->request);
}

static inline void order_answer_bytes(const struct order *order, struct slice bytes)
{
    rope_copy(order_pool(order), order_reply(order), bytes);
    request_answer(order->request);
}
