/* The hold and the commit of an atomic move in native mode, which the nodes carry out. For the
 * thread of an errand that has one part. server/move/ is the other side. */
#pragma once

#include "dashboard/move/errand.h"

struct treaty;

/* Connects to both masters' nodes, and to those of the source's replicas that answer. */
struct treaty *treaty_open(struct errand *errand, struct error *error);

/* Releases what it can. Accepts NULL. */
void treaty_close(struct treaty *treaty);

/* Has the target expect the slots and the source's nodes pledge them. Clients notice nothing. */
bool treaty_pledge(struct treaty *treaty, uint64_t token, struct error *error);

/* Begins the hold, and waits until `deadline_ms` at most for the source's commands to end. */
bool treaty_hold(struct treaty *treaty, int64_t deadline_ms, bool *is_drained, struct error *error);

/* Ends the hold and the pledges, unless the target may have taken the slots. */
void treaty_release(struct treaty *treaty);

/* After a failure the move may be committed all the same; see custody.h. */
bool treaty_commit(struct treaty *treaty, struct error *error);
