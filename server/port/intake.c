#include "server/port/intake.h"

#include "proxy/relay/mismatch.h"
#include "server/metrics/telemetry.h"
#include "server/port/admin.h"
#include "server/port/admission.h"
#include "server/port/extensions.h"
#include "server/port/forward.h"
#include "server/port/multi.h"
#include "server/port/precheck.h"
#include "server/port/ration.h"
#include "server/port/witness.h"

static void start_request(struct order *order)
{
    struct caller *caller = order->caller;
    struct client *client = caller_client(caller);
    struct request *request = order->request = request_start(client, order->call->size);
    request->muted = caller_is(caller, CALLER_REPLY_OFF | CALLER_REPLY_SKIP);
    request->aim = order->slot;
    request->effect = order->flags & RULE_WRITES ? EFFECT_WRITE
                      : order->flags & RULE_DATA ? EFFECT_READ
                                                 : EFFECT_OTHER;
    caller->modes &= ~CALLER_REPLY_SKIP;
    caller->last_command = order->command;
    caller->active_s = client->relay->seconds;
    telemetry_begin(order);
}

static void end_order(const struct order *order)
{
    struct caller *caller = order->caller;
    if (caller->finding)
        precheck_forget(caller);
    if (caller_is(caller, CALLER_ASKING) && !caller->transaction &&
        !(order->command && command_is(order->command, "asking")))
        caller->modes &= ~CALLER_ASKING;
}

static bool is_out_of_context(const struct order *order, struct error *error)
{
    const struct caller *caller = order->caller;
    if (caller_is(caller, CALLER_SUBSCRIBED) && order_protocol(order) == 2 &&
        !(order->flags & RULE_FOR_SUBSCRIBERS))
        error_format(error,
                     "ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT "
                     "/ RESET are allowed in this context",
                     order->command->name);
    else if (caller_is(caller, CALLER_MONITORING) && order->flags & RULE_DATA)
        error_format(error, "ERR Replica can't interact with the keyspace");
    else if (caller->transaction && order->command->flags & COMMAND_NO_MULTI)
        error_format(error, "ERR Command not allowed inside a transaction");
    else
        return false;
    return true;
}

static void run(const struct order *order)
{
    if (multi_would_queue(order)) {
        multi_queue(order);
        return;
    }
    if (!LIST_EMPTY(&order->port->monitors) && !multi_is_exec(order))
        witness_show(order);
    if (order->flags & RULE_ALONE)
        client_hold(caller_client(order->caller));
    if (order->run)
        ration_run(order);
    else
        forward_order(order);
}

static bool take_order(struct order *order)
{
    struct caller *caller = order->caller;
    struct error error;
    enum admission admission = ADMISSION_REFUSED;
    /* A redirect comes first, as in Redis, but such a command must not be made to wait. */
    if ((caller->modes || caller->transaction) && is_out_of_context(order, &error)) {
        order->flags &= RULE_SHARD | RULE_UNROUTED;
        if (admission_judge(order, &error) == ADMISSION_WAIT)
            return false;
    } else if ((admission = admission_judge(order, &error)) == ADMISSION_WAIT) {
        return false;
    }
    if (caller->user && (order->run || caller->transaction || admission != ADMISSION_RUN)) {
        const char *refusal;
        if (!precheck_rights(order, &refusal))
            return false;
        if (refusal) {
            error_format(&error, "%s", refusal);
            admission = ADMISSION_REFUSED;
        }
    }
    start_request(order);
    if (admission == ADMISSION_RUN) {
        run(order);
    } else {
        multi_note_refusal(order);
        request_fail(order->request, "%s", error.text);
    }
    end_order(order);
    return true;
}

static void apply_rule(struct order *order, const struct rule *rule)
{
    order->run = rule->run;
    order->flags = rule->flags;
    if (rule->adjust)
        rule->adjust(order);
}

__attribute__((cold)) static bool take_unknown(struct order *order, enum command_match match)
{
    const struct call *call = order->call;
    if (match == COMMAND_UNKNOWN && slice_is_word(call->arguments[0], "keyway")) {
        admin_describe_control(order);
        return take_order(order);
    }
    if (match != COMMAND_WRONG_ARITY && !extensions_find(order, &match))
        return false;
    if (match == COMMAND_FOUND)
        return take_order(order);
    start_request(order);
    if (match == COMMAND_WRONG_ARITY && command_is(order->command, "exec")) {
        multi_discard(order->caller);
        request_fail(order->request, "EXECABORT Transaction discarded because of: wrong number of "
                                     "arguments for 'exec' command");
    } else {
        multi_note_refusal(order);
        refuse_mismatch(order->request, match, order->command, call);
    }
    end_order(order);
    return true;
}

/* The table is the proxy's too, and has two commands that only a proxy answers. */
static enum command_match find_command(const struct call *call, const struct command **command)
{
    enum command_match match = command_find(call->arguments, call->count, command);
    if (!*command || (*command)->route != ROUTE_PROXY)
        return match;
    if (command_is(*command, "sentinel")) {
        *command = NULL;
        return COMMAND_UNKNOWN;
    }
    if (!command_is(*command, "client|setinfo"))
        return match;
    command_find(call->arguments, 1, command);
    return COMMAND_UNKNOWN_SUBCOMMAND;
}

bool intake_call(struct port *port, struct client *client, const struct call *call)
{
    struct order order;
    order.port = port;
    order.caller = caller_of(client);
    order.call = call;
    order.slot = NO_SLOT;
    order.keys.range_count = 0;
    order.flags = 0;
    order.run = NULL;
    enum command_match match = find_command(call, &order.command);
    bool is_taken;
    if (match == COMMAND_FOUND) {
        command_keys(order.command, call->arguments, call->count, &order.keys);
        apply_rule(&order, &port->rules[command_index(order.command)]);
        is_taken = take_order(&order);
    } else {
        is_taken = take_unknown(&order, match);
    }
    if (order.caller->turn.state == TURN_GRANTED)
        caller_end_turn(order.caller);
    return is_taken;
}
