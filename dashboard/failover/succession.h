/* Chooses the replica that is to replace a master. */
#pragma once

#include "dashboard/failover/situation.h"

enum succession_kind {
    SUCCESSION_LIKELY,  /* the master has failed; by the replicas as they are */
    SUCCESSION_FINAL,   /* the same, among those that have been detached from it */
    SUCCESSION_PLANNED, /* the master serves, and the replica has to keep up with it */
    SUCCESSION_FORCED,  /* at the operator's risk, so it may lack anything */
};

/* Whether the server has answered since the operator asked. */
bool succession_has_heard(const struct situation *situation, size_t index);

/* Whether the replica may be chosen, apart from its priority. */
bool succession_admits(const struct situation *situation, enum succession_kind kind, size_t index,
                       struct error *reason);

/* The best replica's index; or 0, with the reason for which each was left out. */
size_t succession_choose(const struct situation *situation, enum succession_kind kind,
                         struct error *reason);

/* Whether it has been seen, since the election began, to take nothing from the group. */
bool succession_is_detached(const struct situation *situation, size_t index);

/* Whether a detached replica has every write that was answered under `write-acks replica`. */
bool succession_is_whole(const struct situation *situation, size_t index);
