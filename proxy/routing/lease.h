/* A dedicated connection, lent for what a shared one cannot carry: a wait, or watched keys. The
 * borrower owns the struct; a zeroed one holds nothing. */
#pragma once

#include "proxy/routing/router.h"

struct lease {
    struct backend *backend;
    struct master *master; /* NULL once the router has forgotten it */
    uint64_t tenure;       /* the master's, for the server that it leads to */
    struct dialect dialect;
    /* The master has lost slots, or has left the topology. Set by the borrower; with NULL the back
     * end is outdated. May end this lease. */
    void (*rerouted)(struct lease *lease);
    bool is_told; /* of the topology that is being applied */
    LIST_ENTRY(lease) link;
};

/* Borrows a connection to one of the router's masters. */
void lease_take(struct lease *lease, struct router *router, struct master *master,
                struct dialect dialect);

/* As master_brief(). May end this lease, and others. */
void lease_brief(struct lease *lease);

/* Gives back a connection that holds no state once its requests are answered. */
void lease_return(struct lease *lease);

/* Closes the connection, which fails its requests later in this turn. */
void lease_abandon(struct lease *lease);
