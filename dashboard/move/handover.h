/* Takes copies that have been seeded to the commit: catches up with the source, holds the slots,
 * and makes the copies exact. A hold that cannot end quickly is released and tried again, so that
 * clients wait briefly several times rather than long once. For an errand's thread. */
#pragma once

#include "dashboard/move/copy.h"

/* Returns true once the commit is known to be stored. */
bool handover_run(struct copy *copy, struct liaison *liaison, struct error *error);
