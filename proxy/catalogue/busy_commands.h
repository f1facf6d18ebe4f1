/* SCRIPT KILL, FUNCTION KILL and FUNCTION STATS, which must reach a server that a script keeps
 * busy. The shared connection is then waiting for that script and a new one cannot be greeted, so
 * they go to every master by errands. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler busy_handlers[];

/* Fails the station's commands of these kinds that are still open. */
void busy_commands_stop(struct station *station);
