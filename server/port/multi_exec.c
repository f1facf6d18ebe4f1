/* Runs a transaction: first the server's commands, then the node's, each in its place in the reply.
 */
#include "server/port/multi.h"

#include "common/resp/reply_framer.h"
#include "server/port/forward.h"
#include "server/port/lanes.h"
#include "server/port/own_line.h"
#include "server/port/witness.h"

enum {
    HEADER_LIMIT = 32 /* bytes of a reply that show whether the transaction has run */
};

struct execution {
    struct part_listener queue_listener, exec_listener, own_listener;
    struct request *whole;
    struct transaction *transaction;
    struct request *refused; /* the first part that the server would not queue */
    struct request *results; /* the EXEC's part, from which replies are taken in order */
    struct queued *next;
    bool changes_database;
    bool is_in_handler, awaits_handler;
};

static struct caller *caller_in(const struct execution *execution)
{
    return caller_of(execution->whole->client);
}

/* Returns the request, which is still to be answered. */
static struct request *end_execution(struct execution *execution)
{
    struct request *whole = execution->whole;
    multi_free(caller_in(execution)->port, execution->transaction);
    free(execution);
    return whole;
}

/* A loop, so that a long run of commands that are answered at once takes no stack. */
static void fill_reply(struct execution *execution)
{
    struct request *whole = execution->whole;
    while (execution->next) {
        struct order *order = &execution->next->order;
        execution->next = execution->next->next;
        /* Of what a closed client has queued, only its messages still matter to anyone. */
        if (whole->client->state == CLIENT_CLOSED && !command_is(order->command, "publish") &&
            !command_is(order->command, "spublish"))
            continue;
        if (!order->run) {
            request_take_reply(execution->results, reply_first_size(&execution->results->reply),
                               &whole->reply);
            continue;
        }
        order->request = request_start_part(whole, &execution->own_listener);
        execution->is_in_handler = execution->awaits_handler = true;
        if (order->flags & RULE_LINE && !order->caller->line)
            request_fail(order->request, "ERR the connection to the server has been lost");
        else
            order->run(order);
        execution->is_in_handler = false;
        if (execution->awaits_handler)
            return;
    }
    request_answer(end_execution(execution));
}

static void on_own_answered(struct part_listener *listener, struct request *part)
{
    struct execution *execution = CONTAINER_OF(listener, struct execution, own_listener);
    request_take_reply(part, part->reply.length, &execution->whole->reply);
    execution->awaits_handler = false;
    if (!execution->is_in_handler)
        fill_reply(execution);
}

static void begin_reply(struct execution *execution)
{
    struct request *whole = execution->whole;
    encode_header(request_pool(whole), &whole->reply, '*', (int64_t)execution->transaction->count);
    execution->next = execution->transaction->first;
    fill_reply(execution);
}

static void on_queued(struct part_listener *listener, struct request *part)
{
    struct execution *execution = CONTAINER_OF(listener, struct execution, queue_listener);
    if (!execution->refused && reply_is_error(&part->reply))
        execution->refused = part;
}

/* The client has been told QUEUED, so the server's reason must come with the EXECABORT. */
static void explain_abort(struct request *exec, struct request *refused)
{
    struct buffer_pool *pool = request_pool(exec);
    rope_clear(pool, &exec->reply);
    rope_copy(pool, &exec->reply, slice_of("-EXECABORT Transaction discarded because of: "));
    rope_drop(pool, &refused->reply, strlen("-"));
    request_take_reply(refused, refused->reply.length, &exec->reply);
}

static void on_executed(struct part_listener *listener, struct request *part)
{
    struct execution *execution = CONTAINER_OF(listener, struct execution, exec_listener);
    const struct transaction *transaction = execution->transaction;
    struct caller *caller = caller_in(execution);
    int64_t count;
    size_t header_size;
    bool has_run = reply_header(&part->reply, '*', &count, &header_size) && count >= 0;
    if (has_run && execution->changes_database)
        caller->dialect.database = transaction->database;
    if (has_run && transaction->server_count < transaction->count) {
        caller_end_turn(caller);
        rope_drop(request_pool(part), &part->reply, header_size);
        execution->results = part;
        begin_reply(execution);
        return;
    }
    if (execution->refused && execution->refused->reply.length > 0 &&
        reply_is_error(&part->reply) && !part->was_lost && !part->was_not_sent)
        explain_abort(part, execution->refused);
    forward_conclude(end_execution(execution), part, forward_was_demoted(part));
}

/* Each command is a request of its own, since pushes may come between their replies. */
static struct request *start_part(struct execution *execution, struct part_listener *listener)
{
    struct request *part = request_start_part(execution->whole, listener);
    part->is_bound = true;
    return part;
}

static void send_to_server(const struct order *order, struct execution *execution)
{
    struct backend *backend = lanes_choose(order);
    struct buffer_pool *pool = order_pool(order);
    if (!backend_is_admitting(backend)) {
        multi_discard(order->caller);
        backend_refuse(backend, end_execution(execution));
        return;
    }
    order->caller->modes &= ~CALLER_WATCHING;
    if (order->caller->turn.state == TURN_GRANTED)
        order->caller->turn.state = TURN_IN_USE;
    ENCODE_COMMAND(pool, backend_begin(backend), slice_of("MULTI"));
    backend_submit(backend, start_part(execution, &execution->queue_listener));
    for (const struct queued *next = execution->transaction->first; next; next = next->next) {
        if (next->order.run)
            continue;
        call_encode(pool, backend_begin(backend), &next->call);
        backend_submit(backend, start_part(execution, &execution->queue_listener));
    }
    ENCODE_COMMAND(pool, backend_begin(backend), slice_of("EXEC"));
    struct request *exec = start_part(execution, &execution->exec_listener);
    exec->kept = HEADER_LIMIT;
    backend_submit(backend, exec);
}

void multi_send(const struct order *order, struct transaction *transaction)
{
    if (!LIST_EMPTY(&order->port->monitors)) {
        for (const struct queued *next = transaction->first; next; next = next->next)
            witness_show(&next->order);
        witness_show(order);
    }
    struct execution *execution = memory_new(1, sizeof(*execution));
    *execution = (struct execution){.queue_listener = {on_queued},
                                    .exec_listener = {on_executed},
                                    .own_listener = {on_own_answered},
                                    .whole = order->request,
                                    .transaction = transaction};
    execution->changes_database = transaction->database != order->caller->dialect.database;
    if (order->flags & RULE_SERVER)
        send_to_server(order, execution);
    else
        begin_reply(execution);
}
