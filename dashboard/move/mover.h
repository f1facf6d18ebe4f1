/* Carries out the topology's moves while this dashboard leads, whoever began them. To start or
 * cancel a move, edit the topology. Belongs to the store's event loop; each source's moves run
 * together on a thread of their own. */
#pragma once

#include "coord/editor.h"
#include "dashboard/authority.h"
#include "dashboard/health/health.h"

struct mover;

enum move_outcome {
    MOVE_OPEN,
    MOVE_DONE,
    MOVE_FAILED,
    MOVE_CANCELLED,
};

/* What this dashboard knows of a move beyond the topology. */
struct move_report {
    uint64_t id;
    int from, to;
    enum move_outcome outcome;
    uint64_t keys, bytes;   /* copied so far */
    uint64_t expected_keys; /* an estimate; 0 before there is one */
    uint64_t lag_bytes;     /* read from the source and not yet applied */
    int64_t left_ms;        /* an estimate, or -1 */
    int64_t hold_us;        /* its longest hold */
    struct error problem;   /* why it failed, or what keeps it from going on; or empty */
};

struct mover *mover_new(struct store *store, struct authority *authority, struct editor *editor,
                        const struct health *health, const struct settings *settings);

/* Stops the threads and waits for them. Free the editor before the loop turns. */
void mover_free(struct mover *mover);

/* Call after health_set_topology(). */
void mover_set_topology(struct mover *mover, struct topology *topology);
void mover_set_term(struct mover *mover, uint64_t term);

/* For any move of the topology that was set last. */
struct move_report mover_report(const struct mover *mover, const struct topology_move *move);

/* The moves that this dashboard has seen to their end, newest first, up to a limit. NULL beyond. */
const struct move_report *mover_ended(const struct mover *mover, size_t index);
