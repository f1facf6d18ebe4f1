/* The names of a node's flags in its table, in the order in which they are written. */
#pragma once

#include "server/gossip/peer.h"

static const struct {
    const char *name;
    enum peer_flag flag;
} table_flags[] = {
    {"myself", PEER_MYSELF},     {"master", PEER_MASTER},
    {"slave", PEER_REPLICA},     {"fail?", PEER_SUSPECT},
    {"fail", PEER_FAILED},       {"handshake", PEER_HANDSHAKE},
    {"noaddr", PEER_NO_ADDRESS}, {"nofailover", PEER_NO_FAILOVER},
};
