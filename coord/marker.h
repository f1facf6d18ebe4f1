/* The epoch marker: what a server has been told of its cluster, and of the oldest epoch that a
 * proxy may have and still send it commands. A new connection names itself and then reads the
 * marker; the dashboard raises the marker and then kills connections by name. So a stale proxy's
 * connection is either killed or sees the marker.
 *
 * It is kept as key patterns of a disabled ACL user, so it is no key, is not replicated, and is
 * lost in a restart. Patterns are added and the highest counts, so two writers cannot lower it. */
#pragma once

#include "common/resp/reply.h"
#include "coord/topology.h"

#define MARKER_USER "keyway:1:marker" /* 1 is the format */

/* How the names of connections begin. A proxy's record has the whole name of its own. */
#define MARKER_PROXY_NAME "keyway-proxy:"
#define MARKER_LEADER_NAME "keyway-leader:"

struct marker {
    char cluster_id[33]; /* empty if the server has no marker */
    uint64_t epoch;
};

struct marker_rule {
    char text[64];
};

/* For ACL SETUSER MARKER_USER RULE. */
struct marker_rule marker_rule(const char *cluster_id, uint64_t epoch);

/* Reads the answer to ACL GETUSER MARKER_USER, in either protocol. */
struct marker marker_read(struct reply answer);

/* Reads just the value of that answer's field "keys". */
struct marker marker_read_patterns(struct slice patterns);
