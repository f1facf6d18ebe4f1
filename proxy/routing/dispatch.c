#include "proxy/routing/dispatch.h"

#include "proxy/catalogue/spreader.h"
#include "proxy/routing/fanout.h"
#include "proxy/routing/handlers.h"
#include "proxy/routing/merge.h"
#include "proxy/routing/outlet.h"
#include "proxy/routing/placement.h"
#include "proxy/routing/refusal.h"
#include "proxy/routing/remedies.h"
#include "proxy/spanning/spanning.h"

static void route_by_keys(const struct invocation *invocation)
{
    const struct router *router = invocation_router(invocation);
    const struct command *command = invocation->command;
    struct placement placement =
        placement_of(router, invocation->dialect.database, command, invocation->call);
    switch (placement.kind) {
    case PLACED_WITHOUT_KEYS:
    case PLACED_IN_SLOT:
        if (command->flags & COMMAND_RAW_ERRORS)
            spreader_see(invocation, router_owner(router, placement.slot));
        outlet_forward(invocation, router_owner(router, placement.slot));
        break;
    case PLACED_SPLIT:
        invocation->station->counts.split[command_index(command)]++;
        fanout_by_key(invocation);
        break;
    case PLACED_SPANNING:
        invocation->station->counts.split[command_index(command)]++;
        spanning_run(invocation);
        break;
    case PLACED_NOWHERE:
        refuse_cross_slot(invocation->request);
        break;
    }
}

void dispatch_run(const struct invocation *invocation)
{
    const struct command *command = invocation->command;
    const struct handler *handler = handler_of(command);
    invocation->request->has_trailer = command->flags & COMMAND_RAW_ERRORS;
    if (handler)
        handler->run(invocation);
    else if (command->route == ROUTE_KEYS || command->route == ROUTE_SPLIT)
        route_by_keys(invocation);
    else if (command->route == ROUTE_ANY)
        outlet_forward(invocation, router_any(invocation_router(invocation)));
    else if (command->route == ROUTE_ALL && merge_is_known(command->merge))
        fanout_to_all(invocation);
    else
        refuse_command(invocation->request, command, remedy_for(command));
}

bool dispatch_call(struct station *station, struct client *client, const struct call *call)
{
    struct session *session = session_of(client);
    const struct command *command = NULL;
    enum command_match match = command_find(call->arguments, call->count, &command);
    const struct handler *handler = match == COMMAND_FOUND ? handler_of(command) : NULL;
    if (handler && handler->flags & HANDLER_ALONE && client->open_count > 0) {
        client_hold(client);
        return false;
    }
    struct request *request = request_start(client, call->size);
    session->last_command = command;
    session->active_s = station->relay->seconds;
    station->counts.commands++;
    if (match != COMMAND_FOUND)
        refuse_mismatch(request, match, command, call);
    else if (client_needs_password(client) && !(command->flags & COMMAND_NO_AUTH))
        request_fail(request, "NOAUTH Authentication required.");
    else
        dispatch_run(&(struct invocation){station, request, command, call, session->dialect, NULL});
    return true;
}
