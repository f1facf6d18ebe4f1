/* The CLIENT subcommands that name, describe and close clients. */
#pragma once

#include "proxy/routing/invocation.h"

/* In client_commands.c: those about the caller's own connection. */
extern const struct handler client_handlers[];

/* In client_list.c and client_kill.c: those that reach the clients of every worker. */
extern const struct handler client_list_handlers[];
extern const struct handler client_kill_handlers[];

/* What TYPE selects. No client of a proxy is a master or a replica. */
enum client_type {
    CLIENT_TYPE_ANY,
    CLIENT_TYPE_NORMAL,
    CLIENT_TYPE_PUBSUB,
    CLIENT_TYPE_REPLICATION,
};

/* Answers with an error, and returns false, if `word` is not a type. */
bool client_read_type(struct request *request, struct slice word, enum client_type *type);

/* False of every client whose connection has ended, even if it has not been freed. */
bool client_has_type(struct client *client, enum client_type type);
