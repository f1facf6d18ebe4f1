/* Decides what the leading dashboard is to do next about one group. It goes by the topology and by
 * what can be seen again, so any dashboard can take up another's work at any step. */
#pragma once

#include "dashboard/failover/situation.h"

enum decision_kind {
    DECISION_NONE,
    DECISION_ROLL_CALL, /* find out which witnesses are still running */
    DECISION_SEAL,      /* make a seal at the group's fence; in a hold, pause the master too */
    /* These change the topology, through regent_apply(). */
    DECISION_ELECT,
    DECISION_PROMOTE,
    DECISION_GIVE_UP,
    DECISION_RELIST,
};

struct decision {
    enum decision_kind kind;
    size_t successor;
    bool is_urgent;      /* fresh views and votes may change it within milliseconds */
    bool is_down;        /* the master */
    struct error reason; /* why it is down, or not replaced, or why the failover is given up */
};

/* Observes the situation, and says what orders the servers may be given. For every dashboard. */
enum role_regime regent_observe(const struct situation *situation);

/* Call after regent_observe(). */
struct decision regent_decide(const struct situation *situation);

/* `draft` is a copy of the situation's topology. */
void regent_apply(const struct situation *situation, const struct decision *decision,
                  struct topology *draft);
