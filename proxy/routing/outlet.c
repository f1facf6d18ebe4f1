#include "proxy/routing/outlet.h"

bool outlet_open(struct outlet *outlet, const struct invocation *invocation, size_t group,
                 int database, struct request *request)
{
    const struct router *router = invocation_router(invocation);
    if (!(invocation->command->flags & (COMMAND_READONLY | COMMAND_PUBSUB)))
        session_note_write(invocation_session(invocation), router->topology->groups[group].id);
    struct backend *backend = master_lane(router->masters[group],
                                          (struct dialect){database, invocation->dialect.protocol});
    if (!backend_admits(backend, request))
        return false;
    *outlet = (struct outlet){.output = backend_begin(backend), .backend = backend};
    return true;
}

void outlet_submit(const struct outlet *outlet, struct request *request)
{
    backend_submit(outlet->backend, request);
}

void outlet_forward(const struct invocation *invocation, size_t group)
{
    struct outlet outlet;
    if (!outlet_open(&outlet, invocation, group, invocation->dialect.database, invocation->request))
        return;
    call_encode(invocation_pool(invocation), outlet.output, invocation->call);
    outlet_submit(&outlet, invocation->request);
}
