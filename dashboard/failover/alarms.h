/* Announces the servers of a group that have become suspect or down, or are back. */
#pragma once

#include "dashboard/events/chronicle.h"
#include "dashboard/failover/regent.h"

void alarms_update(struct chronicle *chronicle, const struct situation *situation,
                   const struct decision *decision);
