#include "proxy/routing/dispatch.h"

#include "proxy/blocking/pop.h"
#include "proxy/catalogue/spreader.h"
#include "proxy/cluster/tangle.h"
#include "proxy/measure/metering.h"
#include "proxy/pubsub/tracker.h"
#include "proxy/replicas/steering.h"
#include "proxy/routing/discovery.h"
#include "proxy/routing/effect.h"
#include "proxy/routing/fanout.h"
#include "proxy/routing/handlers.h"
#include "proxy/routing/merge.h"
#include "proxy/routing/outlet.h"
#include "proxy/routing/placement.h"
#include "proxy/routing/refusal.h"
#include "proxy/routing/remedies.h"
#include "proxy/session/monitor.h"
#include "proxy/spanning/spanning.h"
#include "proxy/transaction/exec.h"
#include "proxy/transaction/queue.h"
#include "proxy/transaction/watch.h"

#define NO_AUTH "NOAUTH Authentication required."

static void count_split(const struct invocation *invocation)
{
    invocation->station->counts.split[command_index(invocation->command)]++;
    meter_count_split(invocation->station->meter, invocation->command);
}

static bool blocks(const struct invocation *invocation)
{
    const struct call *call = invocation->call;
    return invocation->command->flags & COMMAND_BLOCKING && !invocation->batches &&
           command_blocks(invocation->command, call->arguments, call->count);
}

static inline bool has_one_key(const struct command *command)
{
    return command->layout.syntax == SYNTAX_PLAIN && command->layout.first == command->layout.last;
}

static void route_by_keys(const struct invocation *invocation)
{
    const struct router *router = invocation_router(invocation);
    const struct command *command = invocation->command;
    struct placement placement =
        placement_of(router, invocation->dialect.database, command, invocation->call);
    if (invocation_session(invocation)->tracking)
        tracker_note_call(invocation);
    if (router->is_native && (!has_one_key(command) || invocation->batches) &&
        placement.kind <= PLACED_SPLIT && router_is_sharded(router, invocation->dialect.database))
        tangle_note(invocation);
    /* The settings may have changed since a transaction's command was queued. */
    if (placement.kind == PLACED_SPANNING && invocation->batches)
        placement.kind = PLACED_NOWHERE;
    meter_count_slot(invocation->station->meter, placement.slot);
    switch (placement.kind) {
    case PLACED_WITHOUT_KEYS:
    case PLACED_IN_SLOT:
        invocation->request->aim = aim_at_slot(placement.slot);
        if (command->flags & COMMAND_RAW_ERRORS)
            spreader_see(invocation, router_owner(router, placement.slot));
        if (blocks(invocation))
            pop_run(invocation, placement.slot);
        else
            outlet_forward(invocation, router_owner(router, placement.slot));
        break;
    case PLACED_SPLIT:
        invocation->request->aim = AIM_KEYS;
        count_split(invocation);
        fanout_by_key(invocation);
        break;
    case PLACED_SPANNING:
        invocation->request->aim = AIM_KEYS;
        count_split(invocation);
        spanning_run(invocation);
        break;
    case PLACED_NOWHERE:
        refuse_cross_slot(invocation->request);
        break;
    }
}

void dispatch_show(const struct invocation *invocation)
{
    if (atomic_load_explicit(&invocation->station->commons->monitor_count, memory_order_relaxed))
        monitor_show(invocation);
}

static void run(const struct invocation *invocation, const struct handler *handler)
{
    const struct command *command = invocation->command;
    if (handler != exec_handlers)
        dispatch_show(invocation);
    invocation->request->has_trailer = command->flags & COMMAND_RAW_ERRORS;
    invocation->request->effect = effect_of(command);
    if (!handler && (command->route == ROUTE_KEYS || command->route == ROUTE_SPLIT)) {
        route_by_keys(invocation);
        return;
    }
    invocation->request->aim = aim_of(invocation_router(invocation), invocation->dialect.database,
                                      command, invocation->call);
    if (invocation_router(invocation)->is_native && invocation->request->aim == AIM_ALL_KEYS)
        client_hold(invocation_client(invocation));
    if (handler)
        handler->run(invocation);
    else if (command->route == ROUTE_ANY)
        outlet_forward(invocation, router_any(invocation_router(invocation)));
    else if (command->route == ROUTE_ALL && merge_is_known(command->merge))
        fanout_to_all(invocation);
    else
        refuse_command(invocation->request, command, remedy_for(command));
}

void dispatch_run(const struct invocation *invocation)
{
    run(invocation, handler_of(invocation->command));
}

/* Whether the client's earlier requests must be answered first. */
static bool must_wait(const struct station *station, struct session *session, unsigned flags)
{
    if (session->transaction)
        return flags & HANDLER_UNQUEUED && (flags & HANDLER_ALONE || queue_needs_quiet(session));
    return flags & HANDLER_ALONE ||
           (flags & HANDLER_AFTER_WRITES && session->may_be_writing &&
            (station->router.is_native ||
             router_is_sharded(&station->router, session->dialect.database)));
}

/* The same in native mode, where an earlier request may yet be turned back. A command that would
 * not be turned back behind it must not begin. */
__attribute__((noinline)) static bool could_overtake(const struct router *router,
                                                     const struct session *session,
                                                     const struct command *command,
                                                     const struct call *call)
{
    if (session->is_tangled && tangle_must_wait(session, command, call))
        return true;
    if (session->transaction || (command->route != ROUTE_ALL && command->route != ROUTE_KEYS))
        return false;
    unsigned aim = aim_of(router, session->dialect.database, command, call);
    return aim == AIM_ALL_KEYS || aim == AIM_CATALOGUE || aim == AIM_KEYS;
}

static inline bool must_wait_for_nodes(const struct router *router, const struct session *session,
                                       const struct command *command, const struct call *call)
{
    return (session->is_tangled || command->route == ROUTE_ALL || !has_one_key(command)) &&
           could_overtake(router, session, command, call);
}

/* For a client that is in any of the session's modes. */
static void run_in_mode(const struct invocation *invocation, const struct handler *handler)
{
    struct session *session = invocation_session(invocation);
    unsigned flags = handler ? handler->flags : 0;
    if (session->modes & SESSION_MONITORING && monitor_refuses(invocation))
        queue_note_refusal(session);
    else if (session->modes & SESSION_SUBSCRIBED && session->dialect.protocol == 2 &&
             !(flags & HANDLER_FOR_SUBSCRIBERS))
        request_fail(invocation->request,
                     "ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT "
                     "/ RESET are allowed in this context",
                     invocation->command->name);
    else if (session->transaction && !(flags & HANDLER_UNQUEUED))
        queue_add(invocation);
    else
        run(invocation, handler);
    tracker_note_command(session, invocation->command);
}

static void refuse(const struct invocation *invocation, enum command_match match)
{
    struct request *request = invocation->request;
    const char *failure = match == COMMAND_WRONG_ARITY ? NULL : discovery_failure(request->client);
    queue_note_refusal(invocation_session(invocation));
    if (invocation->command && handler_of(invocation->command) == exec_handlers)
        exec_refuse(invocation, match == COMMAND_FOUND
                                    ? NO_AUTH
                                    : "wrong number of arguments for 'exec' command");
    else if (match == COMMAND_FOUND)
        request_fail(request, NO_AUTH);
    else if (failure && !client_needs_password(request->client))
        request_fail(request, "%s", failure);
    else
        refuse_mismatch(request, match, invocation->command, invocation->call);
}

static bool is_held(struct station *station, struct client *client, const struct command *command,
                    const struct call *call)
{
    struct session *session = session_of(client);
    int database = session->dialect.database;
    if (client_needs_password(client))
        return false;
    if (session->transaction)
        return handler_of(command) == exec_handlers && exec_is_held(station, session);
    return hold_delays(&station->hold, aim_of(&station->router, database, command, call), database,
                       command, call);
}

static inline struct request *start_request(struct station *station, struct client *client,
                                            const struct command *command, const struct call *call)
{
    struct session *session = session_of(client);
    struct request *request = request_start(client, call->size);
    request->muted = session->modes & (SESSION_REPLY_OFF | SESSION_REPLY_SKIP);
    session->modes &= ~SESSION_REPLY_SKIP;
    session->last_command = command;
    session->active_s = station->relay->seconds;
    station->counts.commands++;
    metering_begin(station, request, command, call);
    return request;
}

/* Returns as dispatch_call() does. */
__attribute__((cold)) static bool meet_hold(struct station *station, struct client *client,
                                            const struct command *command, const struct call *call)
{
    if (!station->hold.is_overdue) {
        hold_stall(&station->hold, client);
        return false;
    }
    struct session *session = session_of(client);
    struct invocation invocation = {station,          start_request(station, client, command, call),
                                    command,          call,
                                    session->dialect, NULL};
    if (session->transaction) {
        exec_refuse(&invocation, HOLD_OVERDUE);
        return true;
    }
    if (command->route == ROUTE_TRANSACTION)
        watch_note_refusal(&invocation);
    request_fail(invocation.request, HOLD_OVERDUE);
    return true;
}

bool dispatch_call(struct station *station, struct client *client, const struct call *call)
{
    struct session *session = session_of(client);
    const struct command *command = NULL;
    enum command_match match = command_find(call->arguments, call->count, &command);
    if ((match == COMMAND_UNKNOWN || match == COMMAND_UNKNOWN_SUBCOMMAND) &&
        !client_needs_password(client) && !discovery_find(station, client, call, &match, &command))
        return false;
    const struct handler *handler = match == COMMAND_FOUND ? handler_of(command) : NULL;
    bool is_steered = station->readers.is_alert && match == COMMAND_FOUND;
    if (client->open_count == 0) {
        session->may_be_writing = session->is_tangled = false;
    } else if ((handler && must_wait(station, session, handler->flags)) ||
               (is_steered && steering_must_wait(session, command, call)) ||
               (station->router.is_native && match == COMMAND_FOUND &&
                must_wait_for_nodes(&station->router, session, command, call))) {
        client_hold(client);
        return false;
    }

    if (station->hold.is_alert && match == COMMAND_FOUND && is_held(station, client, command, call))
        return meet_hold(station, client, command, call);

    struct request *request = start_request(station, client, command, call);
    struct invocation invocation = {station, request, command, call, session->dialect, NULL};
    if (is_steered)
        steering_note_call(&invocation);
    if (match != COMMAND_FOUND ||
        (client_needs_password(client) && !(command->flags & COMMAND_NO_AUTH)))
        refuse(&invocation, match);
    else if (session->modes)
        run_in_mode(&invocation, handler);
    else
        run(&invocation, handler);
    station->readers.offer.request = NULL;
    return true;
}
