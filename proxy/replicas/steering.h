/* Decides which calls replicas may answer, and keeps a client's reads and writes of a key in order
 * meanwhile. For dispatch.c, while the worker's readers are alert. */
#pragma once

#include "proxy/routing/invocation.h"

/* Whether the call may change what an open read of the client's has yet to see. */
bool steering_must_wait(struct session *session, const struct command *command,
                        const struct call *call);

/* For a call that is about to run. It may make the readers an offer, which the caller withdraws
 * when the call has been routed. */
void steering_note_call(const struct invocation *invocation);

/* Takes every open request for a write, since none has been shown. */
void steering_assume_writes(struct relay *relay);
