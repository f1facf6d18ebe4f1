/* Takes each call of a client: finds its command and rule, has it judged, and runs it. */
#pragma once

#include "server/port/caller.h"

/* As a relay's `dispatch`. */
bool intake_call(struct port *port, struct client *client, const struct call *call);
