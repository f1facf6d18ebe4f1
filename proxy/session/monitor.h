/* MONITOR: shows the commands of all of this proxy's clients, whichever worker has them. A line
 * goes through the mailbox even to its own worker, so a command that was answered before another
 * was sent is also shown before it. Each station owns the list of its own monitors. */
#pragma once

#include "proxy/routing/invocation.h"

extern const struct handler monitor_handlers[];

/* Call for each command as it runs, while `commons->monitor_count` is above 0. It does not touch
 * the request but to find its client, so call it before the request is answered. */
void monitor_show(const struct invocation *invocation);

/* Call for each command of a client in SESSION_MONITORING. True if it has answered with an error.
 */
bool monitor_refuses(const struct invocation *invocation);

/* Does nothing unless the client is a monitor. */
void monitor_end(struct station *station, struct client *client);

/* Closes this worker's monitors, which must not take what they have seen for the whole. */
void monitor_note_loss(struct station *station);
