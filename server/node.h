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
    struct settings *given;    /* the cluster settings, as far as a dashboard has given them */
    struct relay *relay;
    enum node_mode mode;
    bool awaits_mode;       /* it has started in standby, and has not been told a mode since */
    bool has_given_timeout; /* a dashboard has set cluster-node-timeout, which is kept on disk */
    bool is_stopping;
    uint64_t mode_epoch;        /* of the topology that a dashboard last gave the mode from */
    uint64_t sharded_databases; /* bit N for database N; any other lives whole in its home slot */

    const struct view *view; /* there in every mode, but current only while the bus runs */
    /* The server is there, has loaded its data, and has the role that `view` gives this node. It
     * may be busy. While this is false, no command with a key may be sent to it. */
    bool is_server_ready;

    struct gossip *gossip;
    struct supervisor *supervisor;
    struct bus *bus;
    struct steward *steward;
    struct port *port;
    struct keys *keys;
    struct cession *cession;
    struct accession *accession;
    struct telemetry *telemetry;
    LIST_HEAD(, errand) errands;
};

static inline struct buffer_pool *node_pool(const struct node *node)
{
    return &node->relay->loop.pool;
}

/* Runs until SIGTERM, SIGINT or node_shut_down(). */
bool node_run(struct settings *settings, struct error *error);

/* Logs the error and ends the process at once, as a node that cannot keep its word must. */
__attribute__((noreturn)) void node_die(const struct error *error);

/* The path of nodes.conf, with `suffix` after it. The caller frees it. */
char *node_table_path(const struct node *node, const char *suffix);

/* Has the node stop as on SIGTERM, after this turn of the loop. */
void node_shut_down(struct node *node);
