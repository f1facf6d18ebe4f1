/* Finds out what has become of the writes of a cluster node that was made a replica before its own
 * replicas had confirmed them. A stock node asks for no confirmation while it is paused, so that is
 * usual in a manual failover. If its new master has let it go on from where it was, both have all
 * that it had. Does no I/O. */
#pragma once

#include "common/resp/reply.h"

#define ABDICATION_QUESTION "*2\r\n$4\r\nINFO\r\n$11\r\nreplication\r\n"

enum abdication {
    ABDICATION_UNSURE, /* it is a master, or has yet to reach its own */
    ABDICATION_KEPT,
    ABDICATION_UNDONE, /* it has been given a new copy of the data */
};

/* From the answer on the connection that carried the writes. */
enum abdication abdication_read(struct reply answer);

/* Whether this error of WAIT's says that the server is no longer a master. */
bool abdication_explains(struct slice error);
