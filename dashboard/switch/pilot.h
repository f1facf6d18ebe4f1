/* Decides what the leading dashboard is to do next about a switch of mode. It goes by the topology
 * and by what can be seen again, so any dashboard can take up another's work at any step. Does no
 * I/O and reads no clock. */
#pragma once

#include "dashboard/failover/situation.h"
#include "dashboard/nodes/orders.h"

struct passage {
    int64_t now_ms;
    const struct topology *topology; /* which has a switch */
    const struct role_group *groups; /* in its order */
    int64_t step_ms;                 /* when this leader first saw the step */
    bool is_inherited;               /* it has not seen the step before it while leading */
    int64_t polled_ms;               /* the next two fields are no older; 0 if there are none */
    uint64_t applied;                /* the lowest epoch among the proxies */
    uint64_t applied_present;        /* and among those that answered the last roll call */
    const struct seal *seals;        /* of each group's master */
};

enum manoeuvre_kind {
    MANOEUVRE_WAIT,
    MANOEUVRE_SEAL, /* every master that has no seal for the hold */
    /* These change the topology, through pilot_apply(). */
    MANOEUVRE_PREPARE,
    MANOEUVRE_HOLD,
    MANOEUVRE_COMMIT,
    MANOEUVRE_UNDO,
    MANOEUVRE_END,
};

struct manoeuvre {
    enum manoeuvre_kind kind;
    enum clearance clearance;
    struct error reason; /* what it waits for, or why the switch is undone */
};

struct manoeuvre pilot_decide(const struct passage *passage);

/* `draft` is a copy of the passage's topology. MANOEUVRE_PREPARE also begins a switch. */
void pilot_apply(const struct manoeuvre *manoeuvre, struct topology *draft);
