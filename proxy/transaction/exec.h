/* EXEC: routes the queued commands as if they came now, but into one batch for each group; sends
 * the batches; and puts the replies together. */
#pragma once

#include "proxy/routing/invocation.h"

/* Whether the session's transaction would touch a slot that is held. */
bool exec_is_held(struct station *station, const struct session *session);

extern const struct handler exec_handlers[];

/* An EXEC that is refused still ends the transaction. */
void exec_refuse(const struct invocation *invocation, const char *cause);
