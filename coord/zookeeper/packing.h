/* Fits a document into one ZooKeeper node. One that fits is stored as it is, for ZooKeeper's own
 * tools to show. A larger one is stored as the line "keyway-lzf-1" and then its LZF form. */
#pragma once

#include "common/error.h"
#include "common/slice.h"

enum {
    /* Leaves room for the rest of a request within ZooKeeper's default jute.maxbuffer. */
    ZOOKEEPER_NODE_LIMIT = 1000000
};

/* Each changes `*bytes` to the other form, and sets `*memory` to what the caller frees after using
 * that, which may be NULL. */
bool zookeeper_pack(struct slice *bytes, char **memory, struct error *error);
bool zookeeper_unpack(struct slice *bytes, char **memory, struct error *error);
