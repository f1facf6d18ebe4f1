/* Reads a server's answer to ACL GETUSER for the cluster's marker or its node's mark, as an inquiry
 * that accepts errors gives it. */
#pragma once

#include <hiredis/hiredis.h>

#include "coord/marker.h"

enum server_marking {
    MARKING_READ,        /* the marker may still be empty */
    MARKING_UNAVAILABLE, /* ACL is renamed or forbidden, so the server can have no marker */
    MARKING_IN_DOUBT,    /* `error` says why */
};

enum server_marking server_marker_parse(struct marker *marker, const redisReply *reply,
                                        struct error *error);

/* The address in the mark of the server at `server`; port 0 if there is none that can be read. */
struct address server_marker_parse_node(const redisReply *reply, const struct address *server);
