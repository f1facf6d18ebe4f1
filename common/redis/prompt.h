/* Has a replica acknowledge its offset to its master at once.
 *
 * After a diskless sync a master sends nothing until the replica acknowledges. The acknowledgement
 * that follows the load usually comes too early to count, and the next comes up to a second later.
 * Until then the link is up, yet a crash of the master would lose every write since the snapshot.
 * Belongs to the dialer's event loop. */
#pragma once

#include "common/net/dialer.h"

/* Starts zeroed. */
struct prompt {
    struct dial *dial;
};

/* Does nothing if one is under way. A failure is not reported, as it costs only that second. */
void prompt_send(struct prompt *prompt, struct dialer *dialer, const struct address *replica);

void prompt_cancel(struct prompt *prompt);
