/* What a keyway-server says of itself in reply to KEYWAY STATUS. A plain value. */
#pragma once

#include "common/cluster_map.h"

/* The disabled ACL user with which a node marks its server. Its key pattern is the node's address.
 */
#define NODE_MARK_USER "keyway-node"

enum told_mode {
    TOLD_PROXIED,
    TOLD_STANDBY, /* the bus runs but fails nothing over, and only proxies are served */
    TOLD_NATIVE,
};

struct node_status {
    enum told_mode mode;
    uint64_t mode_epoch; /* it refuses a mode or a table from an earlier one */
    bool awaits_mode;    /* it has restarted in standby, and serves nothing */
    char id[CLUSTER_ID_LENGTH + 1];
    int64_t pid;
    uint16_t bus_port;
    struct address server;
    char server_run_id[41]; /* empty if no server has answered it */
    bool is_server_ready;
    struct error server_failure; /* why its server cannot start; or empty */
    int64_t node_timeout_ms;
    int64_t sharded_databases; /* a bit each */
};

/* `node` is where the reply came from. */
bool node_status_parse(struct node_status *status, struct slice reply, const struct address *node,
                       struct error *error);

/* Reads an address that a process at `speaker` gave for another on its machine. A wildcard or
 * loopback host means nothing elsewhere, so the speaker's takes its place. */
bool node_read_neighbour(struct address *address, struct slice text, const struct address *speaker,
                         struct error *error);

const char *node_mode_word(enum told_mode mode);
