#include "proxy/routing/lease.h"

bool lease_begin(struct lease *lease, struct router *router, size_t group, struct dialect dialect,
                 struct request *request)
{
    struct master *master = router->masters[group];
    if (!backend_admits(master_main_lane(master), request))
        return false;
    lease->backend = master_take_spare(master, dialect);
    lease->master = master;
    lease->dialect = dialect;
    lease->is_told = true;
    LIST_INSERT_HEAD(&router->leases, lease, link);
    return true;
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
    if (lease->backend && lease->master)
        master_return_spare(lease->master, lease->dialect, end(lease));
    else
        lease_abandon(lease);
}

void lease_abandon(struct lease *lease)
{
    if (lease->backend)
        backend_retire(end(lease));
}
