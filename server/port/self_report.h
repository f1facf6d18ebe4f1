/* INFO and CONFIG: the server's answers, with the node's values where a cluster node's differ. */
#pragma once

#include "server/port/order.h"

extern const struct rule self_report_rules[];
