/* Where a cluster is in ZooKeeper: the servers, and the node that holds all of ours. A plain
 * value. */
#pragma once

#include "common/net/address.h"

enum {
    ZOOKEEPER_HOST_LIMIT = 16,
    ZOOKEEPER_ROOT_SIZE = 384,
    ZOOKEEPER_PATH_SIZE = 512, /* the root and any name that we put under it */
};

struct zookeeper_location {
    struct address hosts[ZOOKEEPER_HOST_LIMIT];
    size_t host_count;
    char root[ZOOKEEPER_ROOT_SIZE]; /* CHROOT/keyway-NAME */
};

/* `text` is HOST:PORT[,HOST:PORT...][/CHROOT]. */
bool zookeeper_location_parse(struct zookeeper_location *location, const char *text,
                              const char *cluster_name, struct error *error);
