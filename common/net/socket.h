/* TCP sockets set up the way that every Keyway program wants them. */
#pragma once

#include "common/net/address.h"

/* Returns a non-blocking listening socket, or -1. May block to resolve a host name, so it is for
 * start-up. */
int socket_listen(const struct address *address, struct error *error);

/* Turns off Nagle's delay and turns on keep-alive probes, which find peers that vanished. */
void socket_tune(int socket);

/* This end. Its text is "unknown" if the system will not say. */
struct address socket_local(int socket);

/* The other end, for a log line. Its text is "unknown" once the connection has been reset. */
struct address socket_peer(int socket);
