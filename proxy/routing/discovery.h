/* Routes commands that are not in the table, such as a module's or a newer Redis's, by what a
 * server's COMMAND INFO and COMMAND GETKEYS say of them. A worker remembers the first; that a
 * command is unknown it does not, since a module may be loaded at any time. */
#pragma once

#include "proxy/routing/invocation.h"

/* For a call that command_find() does not know, with `*match` and `*command` as that left them.
 * Returns false if a server must be asked first; the client is then held, and the call must be
 * given again. Otherwise it may improve on both. A command that it gives is valid until the
 * client's next call of this. */
bool discovery_find(struct station *station, struct client *client, const struct call *call,
                    enum command_match *match, const struct command **command);

/* After discovery_find(): an error's text if no server could be asked, and otherwise NULL. */
const char *discovery_failure(struct client *client);

void discovery_forget_all(struct station *station);
