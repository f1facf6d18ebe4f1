#include "proxy/dispatch.h"

#include "proxy/fanout.h"
#include "proxy/merge.h"
#include "proxy/refusal.h"
#include "proxy/session.h"

#define ASK_THE_SERVERS "send it to each server, which `keyway status` lists"

static void forward(struct backend *backend, struct request *request, const struct call *call)
{
    if (!backend_admits(backend, request))
        return;
    call_encode(request_pool(request), backend_begin(backend), call);
    backend_submit(backend, request);
}

/* A call without keys gets slot 0, so that a script without keys always meets the same server. */
static bool find_common_slot(const struct call *call, const struct command_keys *keys,
                             unsigned *slot)
{
    *slot = keys->range_count > 0 ? slot_of_key(call->arguments[keys->ranges[0].first]) : 0;
    for (size_t index = 0; index < keys->range_count; index++) {
        const struct key_range *range = &keys->ranges[index];
        for (size_t key = index == 0 ? 1 : 0; key < range->count; key++)
            if (slot_of_key(call->arguments[range->first + key * range->step]) != *slot)
                return false;
    }
    return true;
}

/* Returns false after refusing a call that needs more than its own slot on a shared connection. */
static bool check_reach(struct request *request, const struct command *command,
                        const struct call *call, unsigned slot)
{
    if (command->flags & COMMAND_BLOCKING &&
        command_blocks(command, call->arguments, call->count)) {
        refuse_command(request, command, "it would block; poll with the form that does not");
        return false;
    }
    switch (command_reach(command, call->arguments, call->count, slot, 0)) {
    case REACH_OTHER_SLOTS:
        refuse_cross_slot(request);
        return false;
    case REACH_OTHER_DATABASE:
        refuse_command(request, command, "it serves database 0 only; stay within that");
        return false;
    case REACH_NAMED_KEYS:
        break;
    }
    return true;
}

static void route_by_keys(struct router *router, struct request *request,
                          const struct command *command, const struct call *call)
{
    struct command_keys keys;
    command_keys(command, call->arguments, call->count, &keys);
    unsigned slot;
    if (find_common_slot(call, &keys, &slot)) {
        if (check_reach(request, command, call, slot))
            forward(router_owner(router, slot), request, call);
    } else if (command->route == ROUTE_SPLIT) {
        fanout_by_key(router, request, command, call, &keys.ranges[0]);
    } else {
        refuse_cross_slot(request);
    }
}

static void route(struct router *router, struct request *request, const struct command *command,
                  const struct call *call)
{
    request->has_trailer = command->flags & COMMAND_RAW_ERRORS;
    switch (command->route) {
    case ROUTE_KEYS:
    case ROUTE_SPLIT:
        route_by_keys(router, request, command, call);
        break;
    case ROUTE_ANY:
        forward(router_any(router), request, call);
        break;
    case ROUTE_ALL:
        if (merge_is_known(command->merge))
            fanout_to_all(router, request, command, call);
        else if (command->layout.syntax == SYNTAX_WAIT)
            refuse_command(
                request, command,
                "make the write and the WAIT on one direct connection to the key's server");
        else
            refuse_command(request, command, ASK_THE_SERVERS);
        break;
    case ROUTE_PROXY:
    case ROUTE_TRANSACTION:
        session_run(router, request, command, call);
        break;
    case ROUTE_SUBSCRIPTION:
        refuse_command(request, command, "use a stream, or a Redis of its own for pub/sub");
        break;
    case ROUTE_REFUSED:
        refuse_command(
            request, command,
            "it acts on one server; send it to that server, which `keyway status` lists");
        break;
    }
}

void dispatch_call(struct router *router, struct client *client, const struct call *call)
{
    struct request *request = request_start(client, call->size);
    const struct command *command = NULL;
    enum command_match match = command_find(call->arguments, call->count, &command);
    if (match != COMMAND_FOUND)
        refuse_mismatch(request, match, command, call);
    else if (client_needs_password(client) && !(command->flags & COMMAND_NO_AUTH))
        request_fail(request, "NOAUTH Authentication required.");
    else if (session_is_refusing(session_of(client)))
        session_run(router, request, command, call);
    else
        route(router, request, command, call);
}
