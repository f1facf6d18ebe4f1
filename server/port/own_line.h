/* A client's own connection to the server, for commands that wait there or leave state. While a
 * client has a line all its commands take it, so they stay in order. A line that holds no state is
 * given up when it is idle or lost; the loss of any other ends its client, as a server's death
 * would. */
#pragma once

#include "server/port/caller.h"

static inline bool own_line_holds_state(const struct caller *caller)
{
    return caller_is(caller, CALLER_PROXY | CALLER_WATCHING | CALLER_TRACKING) || caller->user;
}

/* Holds a client that has no open request until it has a line, or the attempt has failed. */
void own_line_open(struct caller *caller);

/* What is open on it fails. Does nothing if there is none. */
void own_line_close(struct caller *caller);

/* For a line that is not connected. */
void own_line_note_loss(struct caller *caller);

/* Sends a command on the line, if there is one, and drops the reply. */
void own_line_tell(struct caller *caller, const struct slice *words, size_t count);

/* The same for CLIENT SETNAME of a proxy, by which a dashboard finds it at the server. */
void own_line_tell_name(struct caller *caller);

/* For a PING that the node answers: the server's `timeout` must not take the line for idle. */
void own_line_keep_alive(struct caller *caller);

/* Gives the caller its `collector`, a second connection that only receives pushes. */
void own_line_open_collector(struct caller *caller);
void own_line_close_collector(struct caller *caller);

/* Closes the lines that are idle or lost. */
void own_line_sweep(struct port *port);

/* Closes every line and collector, and the clients that had state there. */
void own_line_abandon_all(struct port *port);
