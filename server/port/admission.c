#include "server/port/admission.h"

#include <sys/param.h>

#include "common/clock.h"
#include "server/port/castaways.h"
#include "server/port/lanes.h"
#include "server/port/multi.h"
#include "server/port/own_line.h"
#include "server/port/ration.h"
#include "server/port/route.h"
#include "server/port/stall.h"
#include "server/port/tap.h"
#include "server/supervisor/supervisor.h"

enum {
    /* A manual failover is given up, and a hold cancelled, well before this. */
    LONGEST_PAUSE_MS = 15000,
};

bool admission_is_open(const struct caller *caller)
{
    enum node_mode mode = caller->port->node->mode;
    return mode == NODE_NATIVE || (mode == NODE_STANDBY && caller_is(caller, CALLER_PROXY));
}

static enum admission refuse(struct error *error, const char *text)
{
    error_format(error, "%s", text);
    return ADMISSION_REFUSED;
}

static enum admission refuse_for_mode(const struct node *node, struct error *error)
{
    return refuse(error, node->mode == NODE_PROXIED
                             ? "ERR this node is in proxied mode and serves no data; connect to a "
                               "keyway-proxy, or run `keyway mode native`"
                             : "CLUSTERDOWN The cluster is switching modes and serves only its "
                               "proxies; connect to a keyway-proxy, or see `keyway status`");
}

/* Every kind of wait begins once the earlier requests have been answered. */
static bool must_catch_up(const struct order *order)
{
    struct client *client = caller_client(order->caller);
    if (client->open_count > 0)
        client_hold(client);
    return client->open_count > 0;
}

static enum admission wait_for_review(const struct order *order)
{
    if (!must_catch_up(order))
        stall_begin(order->caller);
    return ADMISSION_WAIT;
}

__attribute__((cold)) static enum admission wait_for_ration(const struct order *order)
{
    if (!must_catch_up(order))
        ration_defer(order->caller);
    return ADMISSION_WAIT;
}

__attribute__((cold)) static enum admission wait_for_server(const struct order *order,
                                                            struct error *error)
{
    const struct port *port = order->port;
    /* A loading master may be about to be replaced, and a replica is not. */
    if (supervisor_view(port->node->supervisor)->state == SERVER_LOADING && port_is_replica(port))
        return refuse(error, "LOADING Redis is loading the dataset in memory");
    bool is_busy = supervisor_view(port->node->supervisor)->state == SERVER_BUSY;
    if (stall_is_overdue(order->caller, is_busy ? lanes_patience_ms(port->node->settings)
                                                : castaways_limit_ms(port)))
        return refuse(error, CASTAWAY_OVERDUE);
    return wait_for_review(order);
}

__attribute__((cold)) static enum admission wait_out_pause(const struct order *order,
                                                           struct error *error)
{
    if (stall_is_overdue(order->caller, LONGEST_PAUSE_MS))
        return refuse(error, "TRYAGAIN A failover or a move has held the command for too long; it "
                             "was not run");
    return wait_for_review(order);
}

__attribute__((cold)) static bool is_paused_by_client(const struct order *order)
{
    const struct port *port = order->port;
    if (clock_now_ms() >= port->paused_until_ms || order->flags & RULE_UNPAUSED)
        return false;
    return port->pauses_reads || order->flags & RULE_WRITES ||
           command_is(order->command, "publish") || command_is(order->command, "spublish");
}

__attribute__((noinline)) static enum admission reach_line(const struct order *order,
                                                           struct error *error)
{
    struct caller *caller = order->caller;
    if (must_catch_up(order))
        return ADMISSION_WAIT;
    if (caller->line) {
        own_line_note_loss(caller);
        return wait_for_review(order);
    }
    if (caller->line_refusal) {
        refuse(error, caller->line_refusal);
        free(caller->line_refusal);
        caller->line_refusal = NULL;
        return ADMISSION_REFUSED;
    }
    if (!lanes_are_connected(order->port))
        return wait_for_server(order, error);
    if (stall_is_overdue(caller, castaways_limit_ms(order->port)))
        return refuse(error, CASTAWAY_OVERDUE);
    own_line_open(caller);
    return ADMISSION_WAIT;
}

static enum admission reach_server(const struct order *order, const struct route *route,
                                   struct error *error)
{
    const struct port *port = order->port;
    const struct caller *caller = order->caller;
    if (order->flags & RULE_DATA) {
        if (!port->node->is_server_ready || !TAILQ_EMPTY(&port->castaways))
            return wait_for_server(order, error);
        if ((order->flags & RULE_WRITES && port->node->view->pauses_writes) ||
            route_is_held(route, order->flags))
            return wait_out_pause(order, error);
        if (order->command->flags & COMMAND_RAW_ERRORS && !tap_is_ready(order->port))
            return wait_for_server(order, error);
    }
    if (caller->line)
        return backend_is_connected(caller->line) ? ADMISSION_RUN : reach_line(order, error);
    if (!(order->flags & RULE_SIDE) &&
        (order->flags & RULE_LINE || caller_is(caller, CALLER_PROXY)))
        return reach_line(order, error);
    return backend_is_connected(lanes_choose(order)) ? ADMISSION_RUN
                                                     : wait_for_server(order, error);
}

static void list_keys(const struct order *order, struct call *names)
{
    for (size_t index = 0; index < order->keys.range_count; index++) {
        const struct key_range *range = &order->keys.ranges[index];
        for (size_t key = 0; key < range->count; key++)
            call_add(names, order->call->arguments[range->first + key * range->step]);
    }
}

static bool spans_databases(const struct transaction *transaction)
{
    const struct queued *last = NULL;
    for (const struct queued *next = transaction->first; next; next = next->next) {
        if (command_is(next->order.command, "select"))
            continue;
        if (last && next->database != last->database)
            return true;
        last = next;
    }
    return false;
}

__attribute__((cold)) static enum admission
take_turn(const struct order *order, const struct route *route, struct error *error)
{
    struct caller *caller = order->caller;
    if (caller->turn.state == TURN_GRANTED) {
        if (caller->turn.failure)
            return refuse(error, caller->turn.failure);
        if (caller->turn.presence == KEYS_PARTLY)
            return refuse(error, ROUTE_TRY_AGAIN);
        if (caller->turn.presence == KEYS_GONE) {
            route_ask(route, error);
            return ADMISSION_REFUSED;
        }
        client_hold(caller_client(caller));
        return ADMISSION_RUN;
    }
    if (must_catch_up(order))
        return ADMISSION_WAIT;
    struct call names = {0};
    int database = caller->dialect.database;
    if (multi_is_exec(order)) {
        /* A turn is for one database. Only a proxy can send this, and it tries again. */
        if (spans_databases(caller->transaction))
            return refuse(error, ROUTE_TRY_AGAIN);
        for (const struct queued *next = caller->transaction->first; next; next = next->next) {
            if (!command_is(next->order.command, "select"))
                database = next->database;
            list_keys(&next->order, &names);
        }
    } else {
        database = multi_database(caller);
        list_keys(order, &names);
    }
    stall_for_turn(caller, database, names.arguments, names.count);
    call_clear(&names);
    return ADMISSION_WAIT;
}

static struct route route_of(const struct order *order)
{
    const struct transaction *transaction = order->caller->transaction;
    if (!multi_is_exec(order)) {
        struct route route = route_begin(order, order->command->flags);
        route_add(&route, order, multi_database(order->caller));
        return route;
    }
    struct route route = route_begin(order, transaction->command_flags);
    for (const struct queued *next = transaction->first; next; next = next->next)
        route_add(&route, &next->order, next->database);
    return route;
}

enum admission admission_judge(struct order *order, struct error *error)
{
    struct caller *caller = order->caller;
    if (order->run && ration_is_spent(order->port))
        return wait_for_ration(order);
    if (order->flags & RULE_FENCED) {
        if (!admission_is_open(caller))
            return refuse_for_mode(order->port->node, error);
        caller->has_used_data = true;
    }
    struct route route = route_of(order);
    order->slot = route.slot;
    if (route_is_refused(&route, error))
        return ADMISSION_REFUSED;
    if (order->port->paused_until_ms && is_paused_by_client(order))
        return wait_for_review(order);

    if (!multi_would_queue(order)) {
        if (order->flags & RULE_ALONE && must_catch_up(order))
            return ADMISSION_WAIT;
        if (order->flags & RULE_SERVER) {
            enum admission admission = reach_server(order, &route, error);
            if (admission != ADMISSION_RUN)
                return admission;
            caller->stalled_ms = 0;
        }
    } else if (!order->port->node->is_server_ready) {
        return ADMISSION_RUN;
    }
    if (caller->turn.state == TURN_GRANTED || route_is_guarded(&route))
        return take_turn(order, &route, error);
    return ADMISSION_RUN;
}
