/* The errors by which a cluster node says that it has not run a command, and where or when it would
 * be run. */
#pragma once

#include "common/buffer/rope.h"
#include "common/net/address.h"

struct redirect {
    enum redirect_kind {
        REDIRECT_NONE,
        REDIRECT_MOVED, /* the slot is the target's */
        REDIRECT_ASK,   /* the keys are, if it is told ASKING first */
        REDIRECT_TORN,  /* only some of the keys have moved */
        REDIRECT_DOWN,  /* the cluster or the node does not serve at present */
    } kind;
    unsigned slot;         /* of the first two */
    struct address target; /* likewise; port 0 if the node did not name it */
};

/* `error` is without its `-`. A script can return any error after it has written, so with
 * `may_be_made_up` only a node's very words count. */
struct redirect redirect_read(struct slice error, bool may_be_made_up);

/* The same for the reply at the front of a rope, which need not be an error. */
struct redirect redirect_peek(const struct rope *reply);
