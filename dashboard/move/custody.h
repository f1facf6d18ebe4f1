/* In native mode the nodes commit a move, so the topology may be behind: the dashboard may have
 * died just then, or the move been cancelled. This asks them who has the slots, before an errand
 * copies or deletes anything. For the thread of an errand that has one part. */
#pragma once

#include "dashboard/move/errand.h"

/* Ends any hold that an earlier try has left, and says whether the move is committed. Takes out of
 * the errand each slot that the side which is to be cleaned has come by in some other way. */
bool custody_review(struct errand *errand, bool *is_committed, struct error *error);
