/* The commands that are about a client's own connection, which the proxy answers itself. */
#pragma once

#include "common/command/command.h"
#include "proxy/router.h"

/* What the proxy knows of a client, kept in the client's `session`. */
struct session {
    /* MULTI was refused. Libraries send a whole transaction before they read that, so everything
     * up to EXEC or DISCARD is refused too, rather than run without the transaction. */
    bool in_refused_transaction;
    /* SELECT was refused for a database that a plain Redis has. Some clients carry on regardless,
     * and what they meant for that database, FLUSHDB perhaps, must not run on database 0. */
    bool in_refused_database;
};

static inline struct session *session_of(struct client *client)
{
    return (struct session *)client->session;
}

/* While this holds, every command is for session_run(). */
static inline bool session_is_refusing(const struct session *session)
{
    return session->in_refused_transaction || session->in_refused_database;
}

/* Answers a command of ROUTE_PROXY or ROUTE_TRANSACTION, or any while the session is refusing. */
void session_run(const struct router *router, struct request *request,
                 const struct command *command, const struct call *call);
