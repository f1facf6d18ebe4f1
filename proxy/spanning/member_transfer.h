/* SMOVE between slots. The member is added before it is removed, so a fault may leave it in both
 * sets and never in neither. The sets themselves are not carried, and may be of any size. */
#pragma once

#include "proxy/routing/invocation.h"

void member_transfer_move(const struct invocation *invocation);
