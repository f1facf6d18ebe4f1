/* Decides, from the client's state, the command table and the keys' slots, what becomes of each
 * call. */
#pragma once

#include "proxy/routing/invocation.h"

/* As the relay's `dispatch`. */
bool dispatch_call(struct station *station, struct client *client, const struct call *call);

/* Runs a call that has passed the checks of dispatch_call(), as one that EXEC has waited for. */
void dispatch_run(const struct invocation *invocation);

/* Shows a call to the proxy's monitors. dispatch_run() does so for all but EXEC, which follows the
 * commands that it runs. */
void dispatch_show(const struct invocation *invocation);
