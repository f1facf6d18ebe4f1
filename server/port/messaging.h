/* The commands of pub/sub. They never run on the server, which would replicate a PUBLISH that the
 * bus carries too. */
#pragma once

#include "server/port/order.h"

extern const struct rule messaging_rules[];
