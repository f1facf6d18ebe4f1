#include "proxy/routing/lease.h"

void lease_take(struct lease *lease, struct router *router, struct master *master,
                struct dialect dialect)
{
    lease->backend = master_take_spare(master, dialect);
    backend_lend(lease->backend);
    lease->master = master;
    lease->tenure = master->tenure;
    lease->dialect = dialect;
    lease->is_told = true;
    LIST_INSERT_HEAD(&router->leases, lease, link);
}

/* A back end outlives its lease until the end of the turn. */
void lease_brief(struct lease *lease)
{
    struct backend *backend = lease->backend;
    const struct master *master = lease->master;
    if (!master)
        return;
    if (lease->tenure != master->tenure) {
        lease->tenure = master->tenure;
        backend_redirect(backend, &master->address);
    }
    backend_set_terms(backend, &master->terms);
}

static struct backend *end(struct lease *lease)
{
    struct backend *backend = lease->backend;
    LIST_REMOVE(lease, link);
    lease->backend = NULL;
    return backend;
}

void lease_return(struct lease *lease)
{
    if (lease->backend && lease->master && lease->tenure == lease->master->tenure)
        master_return_spare(lease->master, lease->dialect, end(lease));
    else
        lease_abandon(lease);
}

void lease_abandon(struct lease *lease)
{
    if (lease->backend)
        backend_retire(end(lease));
}
