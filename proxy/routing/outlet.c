#include "proxy/routing/outlet.h"

#include "proxy/replicas/read.h"
#include "proxy/transaction/batch.h"

static bool may_write(const struct command *command)
{
    return command->flags & (COMMAND_WRITE | COMMAND_RAW_ERRORS) &&
           !(command->flags & COMMAND_READONLY);
}

static bool open_batch(struct outlet *outlet, const struct invocation *invocation, size_t group,
                       int database, struct request *request)
{
    const struct router *router = invocation_router(invocation);
    if (database != 0 && router->masters[group]->is_stock) {
        if (router_refuses_database(router, database, request))
            return false;
        database = 0;
    }
    struct batch *batch = batches_for(invocation->batches, group, request->aim);
    /* A message or a changed setting cannot be taken back either. */
    invocation->batches->has_writes |= !(invocation->command->flags & COMMAND_READONLY);
    *outlet = (struct outlet){.output = batch_begin(batch, database), .batch = batch};
    return true;
}

__attribute__((noinline)) static bool open_replica(struct outlet *outlet, struct station *station,
                                                   size_t group, struct dialect dialect)
{
    struct replica_lane *lane = readers_choose(&station->readers, group, dialect);
    if (lane)
        *outlet = (struct outlet){.output = &lane->draft, .lane = lane, .station = station};
    return lane != NULL;
}

bool outlet_open(struct outlet *outlet, const struct invocation *invocation, size_t group,
                 int database, struct request *request)
{
    const struct router *router = invocation_router(invocation);
    if (may_write(invocation->command))
        session_note_write(invocation_session(invocation), router->topology->groups[group].id);
    if (invocation->batches)
        return open_batch(outlet, invocation, group, database, request);
    struct dialect dialect = {database, invocation->dialect.protocol};
    if (invocation->station->readers.offer.request == invocation->request &&
        open_replica(outlet, invocation->station, group, dialect))
        return true;
    struct backend *backend = router_lane(router, group, dialect, request);
    if (!backend)
        return false;
    *outlet = (struct outlet){.output = backend_begin(backend), .backend = backend};
    return true;
}

void outlet_submit(const struct outlet *outlet, struct request *request)
{
    if (outlet->backend)
        backend_submit(outlet->backend, request);
    else if (outlet->batch)
        batch_add(outlet->batch, request);
    else
        read_submit(outlet->station, outlet->lane, request);
}

void outlet_forward(const struct invocation *invocation, size_t group)
{
    struct outlet outlet;
    if (!outlet_open(&outlet, invocation, group, invocation->dialect.database, invocation->request))
        return;
    call_encode(invocation_pool(invocation), outlet.output, invocation->call);
    outlet_submit(&outlet, invocation->request);
}
