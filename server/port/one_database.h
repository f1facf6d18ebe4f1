/* The commands that a cluster node restricts, because it has only database 0 and its keys must be
 * named. A proxy's connection is free of that. */
#pragma once

#include "server/port/order.h"

extern const struct rule one_database_rules[];
