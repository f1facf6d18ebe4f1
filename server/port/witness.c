#include "server/port/witness.h"

#include "proxy/relay/transcript.h"

void witness_show(const struct order *order)
{
    /* MIGRATE may hold a password. */
    if (order->command->flags & COMMAND_ADMIN || order->command->layout.syntax == SYNTAX_MIGRATE)
        return;
    struct transcript transcript;
    transcript_begin(&transcript, caller_client(order->caller), order->caller->dialect.database,
                     order->command, order->call);
    size_t length = transcript_write(&transcript, NULL);
    size_t limit = order->port->node->relay->options.max_unread_replies;
    char *text = length <= limit ? memory_resize(NULL, length, 1) : NULL;
    if (text)
        transcript_write(&transcript, text);
    struct caller *monitor;
    LIST_FOREACH (monitor, &order->port->monitors, monitor_link) {
        struct client *client = caller_client(monitor);
        if (client->state != CLIENT_OPEN)
            continue;
        if (!text) {
            client_cut_off(client, limit, setting_name(SETTING_MAX_UNREAD_REPLIES));
            continue;
        }
        rope_copy(order_pool(order), request_begin_push(client), (struct slice){text, length});
        request_end_push(client);
    }
    free(text);
}

void witness_leave(struct caller *caller)
{
    if (caller_is(caller, CALLER_MONITORING))
        LIST_REMOVE(caller, monitor_link);
    caller->modes &= ~CALLER_MONITORING;
}

static void run_monitor(const struct order *order)
{
    struct caller *caller = order->caller;
    if (request_is_part(order->request)) {
        request_fail(order->request, "ERR MONITOR isn't allowed for DENY BLOCKING client");
    } else if (caller_is(caller, CALLER_MONITORING)) {
        /* Redis gives no reply to a second MONITOR. */
        request_answer(order->request);
    } else {
        caller->modes |= CALLER_MONITORING;
        LIST_INSERT_HEAD(&order->port->monitors, caller, monitor_link);
        request_answer_with(order->request, REPLY_OK);
    }
}

const struct rule witness_rules[] = {
    {"monitor", run_monitor, 0, NULL},
    {NULL, NULL, 0, NULL},
};
