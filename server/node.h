/* The parts of a keyway-server, as each sees the others. One thread runs them all, on the relay's
 * loop. node.c makes and ends them. */
#pragma once

#include "common/settings/settings.h"
#include "proxy/relay/relay.h"
#include "server/gossip/view.h"

enum node_mode {
    /* The bus is off, the port refuses data commands, and a dashboard gives the server its role. */
    NODE_PROXIED,
    /* Between the other two. The bus runs but fails nothing over, and only proxies are served. */
    NODE_STANDBY,
    NODE_NATIVE,
};

struct node {
    struct settings *settings; /* CONFIG SET changes the cluster-* ones */
    struct relay *relay;
    enum node_mode mode;
    uint64_t mode_epoch;        /* of the topology that a dashboard last gave the mode from */
    uint64_t sharded_databases; /* bit N for database N; any other lives whole in its home slot */

    const struct view *view; /* there in every mode, but current only while the bus runs */
    /* The server is there, has loaded its data, and has the role that `view` gives this node. It
     * may be busy. While this is false, no command with a key may be sent to it. */
    bool is_server_ready;

    struct supervisor *supervisor;
    struct bus *bus;
    struct steward *steward;
    struct port *port;
    struct keys *keys;
};

static inline struct buffer_pool *node_pool(const struct node *node)
{
    return &node->relay->loop.pool;
}

/* Runs until SIGTERM, SIGINT or node_shut_down(). */
bool node_run(struct settings *settings, struct error *error);

/* Has the node stop as on SIGTERM, after this turn of the loop. */
void node_shut_down(struct node *node);
