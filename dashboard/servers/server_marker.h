/* Reads a server's answer to ACL GETUSER MARKER_USER, as an inquiry that accepts errors gives it.
 */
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
