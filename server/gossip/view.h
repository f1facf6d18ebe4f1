/* The cluster as one node sees it: what its client port routes by. The gossip keeps it; others
 * only read it. */
#pragma once

#include "server/gossip/peer.h"

struct view {
    struct peer *myself;
    struct peer **peers; /* in order of id, with `myself` */
    size_t peer_count;
    uint64_t current_epoch;
    bool is_ok;         /* cluster_state */
    bool pauses_writes; /* for a manual failover: this master must start no write */

    struct peer *owners[SLOT_COUNT];    /* NULL for a slot that is not assigned */
    struct peer *migrating[SLOT_COUNT]; /* where our slot's keys are going, or NULL */
    struct peer *importing[SLOT_COUNT]; /* where another's are coming from, or NULL */
};

/* The last slot of the run from `first` that has one owner, or none. */
static inline unsigned view_run_end(const struct view *view, unsigned first)
{
    unsigned last = first;
    while (last + 1 < SLOT_COUNT && view->owners[last + 1] == view->owners[first])
        last++;
    return last;
}
