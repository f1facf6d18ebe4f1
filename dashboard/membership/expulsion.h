/* Takes nodes off the bus: every other node forgets them, and they are reset, which empties a
 * replica. For a thread that may wait. */
#pragma once

#include "coord/topology.h"
#include "dashboard/transfer/halt.h"

enum {
    EXPULSION_WARNING_LIMIT = 16
};

struct expulsion {
    struct topology *topology; /* which no longer lists them */
    struct topology_server *servers;
    size_t count;
    bool has_master; /* the first is one, and keeps its marker as in dismissal.h */

    size_t warning_count; /* of nodes that were left as they are */
    struct error warnings[EXPULSION_WARNING_LIMIT];
};

/* Fails, having changed nothing, if one of them turns out to own slots. */
bool expulsion_run(struct expulsion *expulsion, const struct halt *halt, struct error *error);
