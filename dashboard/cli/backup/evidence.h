/* Asks a backup's servers whether the cluster has changed since the backup was made. */
#pragma once

#include "coord/topology.h"

struct evidence {
    uint64_t epoch; /* the highest in the markers and nodes of this cluster; 0 if there is none */
    size_t unasked; /* masters that did not answer */
    struct error doubt;    /* the last sign that the backup is out of date; empty if none */
    struct error stranger; /* the last server that is another cluster's; empty if none */
    struct error rival;    /* the last node that is in the other mode; empty if none */
};

/* Reads each server's marker, which a restart loses, its node's mode, and a sample of each master's
 * keys, which may miss a small move. So it can show that a backup is out of date, but not that it
 * is current. */
void evidence_gather(struct evidence *evidence, const struct topology *backup);
