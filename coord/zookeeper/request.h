/* Requests to ZooKeeper about the nodes under a cluster's root, each named by its path from there.
 * They run and are answered in the order in which they were made. Each calls back once, later and
 * on the loop; while there is no connection the answer is ZCONNECTIONLOSS. */
#pragma once

#include "common/slice.h"
#include "coord/zookeeper/session.h"

#define ZOOKEEPER_TOPOLOGY "topology"
#define ZOOKEEPER_CANDIDATES "candidates"

enum {
    ZOOKEEPER_ANY_VERSION = -1,
    ZOOKEEPER_NAME_SIZE = 96,
};

/* A part of a transaction. */
struct zookeeper_step {
    enum {
        ZOOKEEPER_CHECK, /* that the node exists */
        ZOOKEEPER_CREATE,
        ZOOKEEPER_SET,
        ZOOKEEPER_DELETE,
    } verb;
    const char *name;
    struct slice data;
    int mode;    /* for creating: ZOO_PERSISTENT and the like */
    int version; /* for setting */
};

/* Makes all the steps or none, through a quorum. Missing nodes above a new one are created first,
 * and every new node is closed to all but our user, if we have one. */
void zookeeper_transact(struct zookeeper_session *session, const struct zookeeper_step *steps,
                        int count, zookeeper_callback *callback, void *context);

/* The reads that follow see every change that was made before now, whichever server answers. */
void zookeeper_catch_up(struct zookeeper_session *session);

void zookeeper_read(struct zookeeper_session *session, const char *name,
                    zookeeper_callback *callback, void *context);
void zookeeper_read_acl(struct zookeeper_session *session, const char *name,
                        zookeeper_callback *callback, void *context);

/* With `watch`, the session reports the next change. */
void zookeeper_look(struct zookeeper_session *session, const char *name, bool watch,
                    zookeeper_callback *callback, void *context);
void zookeeper_list(struct zookeeper_session *session, const char *name, bool watch,
                    zookeeper_callback *callback, void *context);
