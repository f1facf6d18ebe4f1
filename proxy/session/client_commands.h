/* The CLIENT subcommands that name, describe and close clients. */
#pragma once

#include "proxy/relay/client_filter.h"
#include "proxy/routing/invocation.h"

/* In client_commands.c: those about the caller's own connection. */
extern const struct handler client_handlers[];

/* In client_list.c and client_kill.c: those that reach the clients of every worker. */
extern const struct handler client_list_handlers[];
extern const struct handler client_kill_handlers[];

/* False of every client whose connection has ended, even if it has not been freed. */
bool client_has_type(struct client *client, enum client_type type);
