#include "server/port/admin.h"

#include "common/log.h"
#include "common/net/socket.h"
#include "server/cluster/commands.h"
#include "server/port/extensions.h"
#include "server/port/forward.h"
#include "server/port/lanes.h"
#include "server/port/own_line.h"
#include "server/port/tap.h"

static void run_cluster(const struct order *order)
{
    cluster_command(order->port->node, order->request, order->call, order_protocol(order));
}

static void run_control(const struct order *order)
{
    control_command(order->port->node, order->request, order->call);
}

static void run_proxy(const struct order *order)
{
    struct caller *caller = order->caller;
    if (order->call->count != 2) {
        request_fail(order->request, "ERR wrong number of arguments for 'keyway|proxy' command");
        return;
    }
    order->port->proxy_count += !caller_is(caller, CALLER_PROXY);
    caller->modes |= CALLER_PROXY;
    own_line_tell_name(caller);
    tap_review(order->port);
    request_answer_with(order->request, REPLY_OK);
}

void admin_describe_control(struct order *order)
{
    static const struct command control = {
        .name = "keyway", .arity = -1, .flags = COMMAND_ADMIN | COMMAND_NO_MULTI};
    const struct call *call = order->call;
    order->command = &control;
    order->flags = RULE_ALONE | RULE_UNPAUSED;
    order->run =
        call->count > 1 && slice_is_word(call->arguments[1], "proxy") ? run_proxy : run_control;
}

static void run_migrate(const struct order *order)
{
    keys_migrate(order->port->node->keys, order->request, order->call,
                 order->caller->dialect.database);
}

static void run_replicaof(const struct order *order)
{
    request_fail(order->request, "ERR REPLICAOF not allowed in cluster mode.");
}

static void run_failover(const struct order *order)
{
    request_fail(order->request, "ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER "
                                 "command instead.");
}

/* The debugger takes over a connection with a protocol of its own. */
static void run_script_debug(const struct order *order)
{
    if (slice_is_word(order->call->arguments[2], "no"))
        request_answer_with(order->request, REPLY_OK);
    else
        request_fail(order->request, "ERR a node does not support SCRIPT DEBUG; connect to its "
                                     "server, which KEYWAY STATUS names");
}

static void on_module_changed(const struct order *order, struct reply answer)
{
    extensions_note_change(order->port);
    order_answer_bytes(order, answer.wire);
}

static void run_module_change(const struct order *order)
{
    forward_query(order, lanes_choose(order), NULL, 0, on_module_changed);
}

static void shut_down(const struct order *order)
{
    log_info("client %s has asked the node to shut down",
             socket_peer(order->request->client->connection.socket).text);
    node_shut_down(order->port->node);
    caller_hang_up(order->request);
}

static bool has_option(const struct call *call, const char *word)
{
    for (size_t index = 1; index < call->count; index++)
        if (slice_is_word(call->arguments[index], word))
            return true;
    return false;
}

static void on_saved(const struct order *order, struct reply answer)
{
    if (reply_failed(answer) && !has_option(order->call, "force"))
        request_fail(order->request, "ERR Errors trying to SHUTDOWN. Check logs.");
    else
        shut_down(order);
}

static void run_shutdown(const struct order *order)
{
    const struct call *call = order->call;
    bool saves = has_option(call, "save"), aborts = has_option(call, "abort");
    bool is_sound = !(saves && has_option(call, "nosave")) && !(aborts && call->count > 2);
    for (size_t index = 1; index < call->count; index++) {
        struct slice word = call->arguments[index];
        is_sound &= slice_is_word(word, "save") || slice_is_word(word, "nosave") ||
                    slice_is_word(word, "now") || slice_is_word(word, "force") ||
                    slice_is_word(word, "abort");
    }
    if (!is_sound)
        request_fail(order->request, "ERR syntax error");
    else if (aborts)
        request_fail(order->request, "ERR No shutdown in progress.");
    else if (saves && lanes_are_connected(order->port))
        forward_query(order, order->port->lanes[0], (struct slice[]){slice_of("SAVE")}, 1,
                      on_saved);
    else
        shut_down(order);
}

const struct rule admin_rules[] = {
    {"cluster", run_cluster, RULE_ALONE, NULL},
    {"failover", run_failover, 0, NULL},
    {"migrate", run_migrate, RULE_READS | RULE_WRITES | RULE_ALONE, NULL},
    {"module|load", run_module_change, RULE_SERVER | RULE_ALONE, NULL},
    {"module|loadex", run_module_change, RULE_SERVER | RULE_ALONE, NULL},
    {"module|unload", run_module_change, RULE_SERVER | RULE_ALONE, NULL},
    {"replicaof", run_replicaof, 0, NULL},
    {"script|debug", run_script_debug, 0, NULL},
    {"shutdown", run_shutdown, RULE_ALONE, NULL},
    {"slaveof", run_replicaof, 0, NULL},
    {NULL, NULL, 0, NULL},
};
