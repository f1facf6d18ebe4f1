/* The terms of an atomic move as a node is given them, and the file in which a node of the source
 * keeps them. A plain value. */
#pragma once

#include "common/error.h"
#include "server/gossip/peer.h"

struct pledge {
    int64_t token;        /* tells this try from every other; above 0 */
    struct peer_id other; /* the master at the other end */
    struct slot_bitmap slots;
};

/* The slots are written as "0-99,200". */
bool pledge_parse(struct pledge *pledge, struct slice token, struct slice other, struct slice slots,
                  struct error *error);

bool pledge_parse_token(int64_t *token, struct slice text, struct error *error);

/* It is on disk when this returns. */
bool pledge_save(const struct pledge *pledge, const char *path, struct error *error);

/* With no file, the token is 0. */
bool pledge_load(struct pledge *pledge, const char *path, struct error *error);
