/* Keeps a client's next command waiting in its input, to be judged afresh later. A muted request
 * stands in for the wait, so the client must have no other open. */
#pragma once

#include "server/port/caller.h"

/* Until stall_end(). */
void stall_begin(struct caller *caller);

/* Does nothing if it is not stalled. */
void stall_end(struct caller *caller);

/* Ends every stall but those that wait for a turn or for the ration. */
void stall_review(struct port *port);

/* Counts a wait for the server, and says whether the caller has waited for too long. */
bool stall_is_overdue(struct caller *caller, int64_t limit_ms);

/* Stalls the caller until it has a turn on these keys. */
void stall_for_turn(struct caller *caller, int database, const struct slice *keys, size_t count);
