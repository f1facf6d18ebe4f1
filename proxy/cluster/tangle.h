/* Keeps a client's later commands from overtaking one that has several keys. A cluster node turns
 * such a command back if any one of its keys has moved, and would still run a later command for
 * another of them. So that one waits in the proxy until the first has been answered. Commands for
 * the very same keys are turned back alike, and need not wait.
 *
 * Keys are known by a hash, so it errs on the safe side. Owned by a session; NULL is empty. */
#pragma once

#include "proxy/routing/invocation.h"

struct tangle;

/* For a call that is being routed by its keys in native mode, and that has several or is in a
 * transaction. Sets the session's `is_tangled`, which is to be cleared when nothing is open. */
void tangle_note(const struct invocation *invocation);

/* For a session that `is_tangled`. */
bool tangle_must_wait(const struct session *session, const struct command *command,
                      const struct call *call);
